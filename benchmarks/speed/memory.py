"""What a class takes, and the worker's memory while it catches up on a long backlog."""

import statistics
import tracemalloc

import psutil

from benchmarks.speed import records
from benchmarks.speed.figures import verdict
from benchmarks.speed.rig import Rig
from worker.processor import Processor, Record, prepare_thresholds
from worker.settings import Settings
from worker.state import Checkpointer

BACKLOG, CLASSES = 20_000_000, 2000


def _class_sizes() -> tuple[float, float]:
    """Bytes for each fitted class, in memory and in the state topic."""
    settings = Settings()
    prepare_thresholds(settings)
    produced = [*records.references(CLASSES), *records.singles(20 * CLASSES, CLASSES)]
    stream = [Record(r["value"], r["key"], r.get("headers"), offset) for offset, r in enumerate(produced)]
    tracemalloc.start()
    checkpointer = Checkpointer(Processor(settings, 0), "benchmark")
    checkpointer.processor.process(stream)
    stored = sum(len(key) + len(value or b"") for key, value in checkpointer.changes())
    held, _ = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    return held / CLASSES, stored / CLASSES


def run(rig: Rig) -> None:
    print(f"Memory, and a backlog of {BACKLOG:,} records")
    held, stored = _class_sizes()
    verdict("KB of memory for a fitted class", held / 1000, at_most=8)
    verdict("KB of state for a fitted class", stored / 1000, at_most=8)

    topic = rig.topic_of(records.singles(BACKLOG, 4))
    settings = rig.settings(topic)
    worker = rig.cdm.worker(settings)
    resident = psutil.Process(worker.popen.pid).memory_info
    points = [(done / BACKLOG, resident().rss / 2**20) for done in rig.progress(worker, settings, BACKLOG)]
    early, late = (statistics.median(mb for at, mb in points if low < at < low + 0.2) for low in (0.1, 0.75))
    print(f"  resident MiB: {early:.0f} early, {late:.0f} late, {max(mb for _, mb in points):.0f} at most")
    verdict("late over early", late / early, at_most=1.1)
