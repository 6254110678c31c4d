import shutil
import subprocess
import sys
from pathlib import Path

import cdm
from cdm.kernels import compiled

PROGRAM = """
import numpy as np
from cdm.parts.tree import find_bin
print(find_bin(np.array([0.0, 1, 5, 0.5]), np.array([np.nan]), 0, 0))
"""


def test_a_cached_kernel_is_compiled_again_when_one_that_it_calls_changes(tmp_path):
    shutil.copytree(Path(cdm.__file__).parent, tmp_path / "cdm", ignore=shutil.ignore_patterns("__pycache__"))

    def bin_of_a_blank():
        return subprocess.check_output([sys.executable, "-c", PROGRAM], cwd=tmp_path, text=True).strip()

    assert bin_of_a_blank() == "1"
    called = tmp_path / "cdm" / "kernels" / "ordering.py"
    called.write_text(called.read_text("utf-8").replace("return -np.inf if", "return np.inf if"), "utf-8")
    assert bin_of_a_blank() == "0"


def test_the_digest_covers_every_constant_that_a_kernel_can_import(tmp_path, monkeypatch):
    shutil.copytree(Path(cdm.__file__).parent, tmp_path / "cdm", ignore=shutil.ignore_patterns("__pycache__"))
    monkeypatch.setattr(compiled, "__file__", str(tmp_path / "cdm" / "kernels" / "compiled.py"))
    digest = compiled._kernel_sources.__wrapped__

    def changes_digest(name):
        before = digest()
        with (tmp_path / "cdm" / name).open("a", encoding="utf-8") as file:
            file.write("\n")
        return digest() != before

    with_constants = ["times.py", "samples.py", "values.py", "engine/arena.py", "kernels/scan_terms.py"]
    assert all(map(changes_digest, with_constants))
    assert not changes_digest("storage.py")
