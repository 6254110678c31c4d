"""The code of earlier releases, taken from the repository's history. It runs on today's dependencies."""

import functools
import io
import subprocess
import sys
import tarfile
import tempfile
from pathlib import Path

from tests.broker.jars import cache_folder
from tests.integration.processes import ROOT, environment

COMMITS = {1: "af5f083", 2: "7d8090a"}


@functools.cache
def release(number):
    """The environment variables that make a command run that release. Its folder caches compiled kernels."""
    commit = COMMITS[number]
    folder = cache_folder() / f"release-{commit}"
    if not folder.is_dir():
        git = subprocess.run(["git", "archive", commit, "cdm", "worker"], cwd=ROOT, capture_output=True)
        if git.returncode:
            sys.exit(f"{commit} is not in this clone; try `git fetch --unshallow`: {git.stderr.decode()}")
        partial = Path(tempfile.mkdtemp(dir=cache_folder()))
        with tarfile.open(fileobj=io.BytesIO(git.stdout)) as archive:
            archive.extractall(partial)
        partial.rename(folder)
    variables = {"PYTHONPATH": folder}
    where = [sys.executable, "-c", "import cdm, worker; print(cdm.__file__, worker.__file__, sep='\\n')"]
    found = subprocess.check_output(where, env=environment(**variables), cwd=cache_folder(), text=True)
    assert all(Path(file).is_relative_to(folder) for file in found.splitlines()), found
    return variables
