"""The programs compared with. Each runs in an environment of its own, made from its .txt file."""

import shutil
import subprocess
import sys
from pathlib import Path

_HERE = Path(__file__).parent
_ENVIRONMENTS = _HERE.parents[2] / ".cache" / "peers"


def peer_command(name: str) -> list[str]:
    folder, wanted = _ENVIRONMENTS / name, _HERE / f"{name}.txt"
    python, installed = str(folder / "bin" / "python"), folder / "installed.txt"
    if not installed.exists() or installed.read_text() != wanted.read_text():
        subprocess.run([sys.executable, "-m", "venv", folder], check=True)
        subprocess.run([python, "-m", "pip", "install", "--quiet", "--requirement", wanted], check=True)
        shutil.copy(wanted, installed)
    return [python, str(_HERE / f"{name}.py")]
