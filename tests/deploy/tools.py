"""Finds and runs the checkers that `make deploy-tools` installs."""

import os
import shutil
import subprocess
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent.parent
_INSTALLED = ROOT / ".cache" / "deploy-tools" / "bin"


def tool(name, *, from_path=True):
    """Skips the test without it, but in CI, where a skip would hide that."""
    found = shutil.which(name, path=_INSTALLED) or (from_path and shutil.which(name))
    if not found:
        stop = pytest.fail if os.environ.get("CI", "").lower() in ("true", "1") else pytest.skip
        stop(f"{_INSTALLED.relative_to(ROOT) / name} is missing: run `make deploy-tools`")
    return found


def run(name, *arguments, cwd=ROOT):
    """The exit status, and all that was printed."""
    done = subprocess.run(
        [tool(name), *arguments], cwd=cwd, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True
    )
    return done.returncode, done.stdout
