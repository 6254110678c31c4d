"""Runs the reading tests on the lowest versions that pyproject.toml allows: `python -m tests.lowest`.

It needs uv. By default it uses the oldest and the newest supported Python that uv or pyenv has installed.
"""

import argparse
import json
import os
import re
import subprocess
import sys
import tempfile
import tomllib
from pathlib import Path

ROOT = Path(__file__).parent.parent
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
EXTRAS = ("msk", "registry", "simulate")
# They are resolved together with the project, because grpcio-tools limits the version of protobuf.
TEST_TOOLS = (
    "grpcio-tools>=1.73",
    "hypothesis>=6.130",
    "polars>=1.30",
    "psutil>=7",
    "pytest>=9",
    "pytest-timeout>=2.4",
)
TESTS = (
    "tests/cdm/test_frames.py",
    "tests/cdm/test_inputs.py",
    "tests/cdm/test_times.py",
    "tests/worker/cli/test_entry.py",
    "tests/worker/kafka/test_msk.py",
    "tests/worker/reading",
    "tests/worker/tables",
    "tests/worker/test_settings.py",
)


def output_of(*command):
    return subprocess.run(command, check=True, capture_output=True, text=True).stdout


def version_of(text):
    return tuple(map(int, re.findall(r"\d+", text)))


def oldest_and_newest_python():
    listed = json.loads(
        output_of("uv", "python", "list", "cpython", "--only-installed", "--output-format=json")
    )
    found = {python["version"]: python["path"] for python in listed}
    pyenv = Path(os.environ.get("PYENV_ROOT", Path.home() / ".pyenv"))
    found |= {path.parents[1].name: str(path) for path in pyenv.glob("versions/*/bin/python")}
    releases = {version_of(name): path for name, path in found.items() if re.fullmatch(r"[\d.]+", name)}
    supported = [version for version in releases if version >= version_of(PROJECT["requires-python"])]
    return [releases[version] for version in sorted({min(supported), max(supported)})]


def passes(interpreter, pytest_arguments):
    requirements = [
        *PROJECT["dependencies"],
        *(r for e in EXTRAS for r in PROJECT["optional-dependencies"][e]),
    ]
    with tempfile.TemporaryDirectory() as folder:
        python = f"{folder}/bin/python"
        subprocess.run(["uv", "venv", "--quiet", "--python", interpreter, folder], check=True)
        # A new Python has no wheels of the oldest versions, so there it gets the oldest that have one.
        install = ["uv", "pip", "install", "--quiet", "--python", python]
        lowest = ["--resolution", "lowest-direct", "--only-binary", ":all:"]
        subprocess.run([*install, *lowest, *requirements, *TEST_TOOLS], check=True)
        subprocess.run([*install, "--no-deps", "--editable", ROOT], check=True)
        names = {re.match(r"[\w-]+", requirement)[0] for requirement in requirements}
        installed = output_of("uv", "pip", "freeze", "--python", python).splitlines()
        print(
            output_of(python, "--version").strip(),
            *(p for p in installed if p.split("==")[0] in names),
            flush=True,
        )
        return not subprocess.run(
            [python, "-m", "pytest", "-q", *(pytest_arguments or TESTS)], cwd=ROOT
        ).returncode


def main():
    parser = argparse.ArgumentParser(description=__doc__, epilog="Any other arguments go to pytest.")
    parser.add_argument("--python", action="append", help="an interpreter to use; may be repeated")
    options, pytest_arguments = parser.parse_known_args()
    failed = [
        one for one in options.python or oldest_and_newest_python() if not passes(one, pytest_arguments)
    ]
    sys.exit(f"failed on {', '.join(failed)}" if failed else 0)


if __name__ == "__main__":
    main()
