"""Finds a table of thresholds in the package or the disk cache, or else simulates and caches it."""

import contextlib
import hashlib
import json
import logging
import os
import threading
import uuid
from pathlib import Path

from cdm.method import Method
from cdm.thresholds.calibration import calibrate
from cdm.thresholds.effort import Effort
from cdm.thresholds.statistic import Statistic
from cdm.thresholds.table import Progress, ThresholdTable

# Part of every file's name. Raise it with any change that moves a threshold, and ship the tables again.
VERSION = 1
SHIPPED = Path(__file__).parent / "shipped"

_log = logging.getLogger(__name__)
_tables: dict[str, ThresholdTable] = {}
_simulating = threading.Lock()


def shipped_statistics() -> list[Statistic]:
    default = Method()
    shape = default.reference_size, default.bins
    return [Statistic.ewma(*shape, default.lam), Statistic.scan(*shape)]


def file_name(statistic: Statistic, rare: bool) -> str:
    return f"{statistic.name}-{'rare' if rare else 'plain'}-v{VERSION}.json"


def find_table(statistic: Statistic, rare: bool, progress: Progress) -> ThresholdTable:
    name = file_name(statistic, rare)
    if name not in _tables:
        if statistic.name in {shipped.name for shipped in shipped_statistics()}:
            _tables[name] = _shipped(name)
        else:
            with _simulating:  # a thread that waited here finds the table made
                _tables[name] = _tables.get(name) or _cached(statistic, rare, progress)
    return _tables[name]


def _shipped(name: str) -> ThresholdTable:
    # Simulating instead would give slightly different thresholds from every other installation's.
    if (table := read_table(SHIPPED / name)) is None:
        raise RuntimeError(f"{SHIPPED / name} is missing or damaged: install the package again")
    return table


def _cached(statistic: Statistic, rare: bool, progress: Progress) -> ThresholdTable:
    name = file_name(statistic, rare)
    with contextlib.suppress(RuntimeError):
        if (table := read_table(_cache_folder() / name)) is not None:
            return table
    table = calibrate(Effort(statistic), rare, progress)
    try:
        write_table(_cache_folder() / name, table)
    except (OSError, RuntimeError) as error:
        _log.warning("Thresholds will be simulated again at the next start; set CDM_CACHE_DIR: %s", error)
    return table


def _cache_folder() -> Path:
    """The cache's folder. Raises RuntimeError if it needs a home folder and there is none."""
    user_cache = Path(os.environ.get("XDG_CACHE_HOME") or "~/.cache")
    return Path(os.environ.get("CDM_CACHE_DIR") or user_cache / "cdm").expanduser()


def read_table(path: Path) -> ThresholdTable | None:
    """The table in a file, or None if the file is absent, damaged or renamed."""
    try:
        text = path.read_text(encoding="ascii")
        fields = json.loads(text)
        table = ThresholdTable(fields["arl0s"], fields["ends"], fields["rows"])
        return table if text == _encoded(path.name, table) else None
    except (OSError, ValueError, KeyError, TypeError, RecursionError):
        return None


def write_table(path: Path, table: ThresholdTable) -> None:
    """Writes a table atomically, so that workers may share a folder."""
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_name(f".{uuid.uuid4().hex}")
    try:
        draft.write_text(_encoded(path.name, table), encoding="ascii")
        draft.replace(path)
    finally:
        with contextlib.suppress(OSError):
            draft.unlink()


def _encoded(name: str, table: ThresholdTable) -> str:
    rows = ",\n".join(json.dumps(row, separators=(",", ":")) for row in table.rows)
    body = f'"arl0s": {json.dumps(table.arl0s)},\n"ends": {json.dumps(table.ends)},\n"rows": [\n{rows}\n]'
    return f'{{"sha256": "{hashlib.sha256((name + body).encode()).hexdigest()}",\n{body}}}\n'
