"""The two releases that the scenarios install."""

import subprocess
import sys
import tomllib

from tests.deploy.tools import ROOT

VERSION = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["version"]
OLD_VERSION, OLD_COMMIT = "0.2.0", "7d8090a"


def unpack_old_release(folder):
    archive = subprocess.run(["git", "archive", OLD_COMMIT], cwd=ROOT, stdout=subprocess.PIPE)
    if archive.returncode:
        sys.exit(f"cluster-check: release {OLD_VERSION} is commit {OLD_COMMIT}: run `git fetch --unshallow`")
    subprocess.run(["tar", "--extract", "--directory", folder], input=archive.stdout, check=True)
    return folder
