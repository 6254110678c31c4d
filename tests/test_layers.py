"""What each layer may import."""

import ast
import graphlib
import itertools
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent


# Each package may import only those before it. A subpackage is a package of its own.
LAYERS = [
    "cdm.kernels",
    "cdm.thresholds",
    "cdm.parts",
    "cdm.engine",
    "cdm.inputs",
    "cdm.model",
    "cdm.baselines",
    "worker.records",
    "worker.reading.formats",
    "worker.reading.mapping",
    "worker.reading",
    "worker.tables",
    "worker.wire",
    "worker.processor",
    "worker.state",
    "worker.kafka",
    "worker.runtime",
    "worker.service",
    "worker.ingest",
    "worker.clients",
    "worker.subscriber",
    "worker.jobs",
    "worker.backtest",
    "worker.backtest.report",
    "worker.tune",
    "worker.simulate",
    "worker.demo",
    "worker.cli",
]


def path_of(module):
    return ROOT.joinpath(*module.split("."))


def imports_of(source):
    """The modules that a file imports anywhere: in functions and for type checking too."""
    for node in ast.walk(ast.parse(source.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            for module in (f"{node.module}.{alias.name}" for alias in node.names):
                is_module = path_of(module).is_dir() or path_of(module).with_suffix(".py").exists()
                yield module if is_module else node.module


def imported_by(folder):
    return {name.split(".")[0] for source in (ROOT / folder).rglob("*.py") for name in imports_of(source)}


def unit_of(module):
    """The package that holds a module. A module at the top of `cdm` or `worker` is a unit of its own."""
    return module if path_of(module).is_dir() or module.count(".") == 1 else module.rpartition(".")[0]


SOURCES = {
    ".".join(source.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): source
    for source in itertools.chain(*((ROOT / top).rglob("*.py") for top in ("cdm", "worker")))
}


@pytest.fixture(scope="module")
def graph():
    """For each unit, the others of this project that it imports."""
    found = {unit_of(module): set() for module in SOURCES}
    for module, source in SOURCES.items():
        found[unit_of(module)] |= {unit_of(name) for name in imports_of(source) if name in SOURCES}
    return {unit: others - {unit} for unit, others in found.items()}


def test_the_imports_have_no_cycle(graph):
    assert len(list(graphlib.TopologicalSorter(graph).static_order())) == len(graph)


def test_each_package_imports_only_the_layers_below_it(graph):
    assert {unit for unit in graph if "." in unit and path_of(unit).is_dir()} == set(LAYERS)
    upwards = {(low, high) for low, high in itertools.combinations(LAYERS, 2) if high in graph[low]}
    assert upwards == set()


def test_no_two_public_classes_share_a_name():
    places = {}
    for module, source in SOURCES.items():
        for node in ast.parse(source.read_text(encoding="utf-8")).body:
            if isinstance(node, ast.ClassDef) and not node.name.startswith("_"):
                places.setdefault(node.name, []).append(module)
    assert {name: modules for name, modules in places.items() if len(modules) > 1} == {}


def test_the_library_needs_only_numpy_scipy_numba_and_narwhals():
    parts_of_numba = {"llvmlite"}
    found = imported_by("cdm") - sys.stdlib_module_names - parts_of_numba
    assert found == {"cdm", "narwhals", "numba", "numpy", "scipy"}


@pytest.mark.parametrize("folder", ["worker/wire", "worker/processor", "worker/state", "cdm/model"])
def test_the_centre_has_no_clock_socket_or_random_generator(folder):
    names = imported_by(folder)
    assert "cdm" in names
    assert not names & {"confluent_kafka", "datetime", "os", "random", "socket", "threading", "time", "uuid"}
