import zipfile

from hatchling.builders.wheel import WheelBuilder

from tests.conftest import ROOT


def test_the_wheel_holds_every_file_of_the_packages_and_the_command(tmp_path):
    [path] = WheelBuilder(str(ROOT)).build(directory=str(tmp_path), versions=["standard"])
    sources = {
        file.relative_to(ROOT).as_posix()
        for package in ("cdm", "worker")
        for file in (ROOT / package).rglob("*")
        if file.is_file() and "__pycache__" not in file.parts and not file.name.startswith(".")
    }
    with zipfile.ZipFile(path) as wheel:
        assert {name for name in wheel.namelist() if ".dist-info/" not in name} == sources
        [entry_points] = [name for name in wheel.namelist() if name.endswith("entry_points.txt")]
        assert b"cdm = worker.cli:main" in wheel.read(entry_points)
