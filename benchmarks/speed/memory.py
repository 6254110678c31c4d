"""The memory and state of a class, and the worker's memory while it catches up on a long backlog."""

import gc
import statistics
import tracemalloc

import psutil

from benchmarks.speed import records
from benchmarks.speed.figures import table, verdict
from benchmarks.speed.rig import Rig
from cdm.method import Detector
from worker.processor import Processor, Record, prepare_thresholds
from worker.settings import Settings
from worker.state import Checkpointer

BACKLOG, CLASSES = 5_000_000, 2000


def class_sizes(detector: Detector) -> tuple[float, float]:
    """Bytes for each fitted class, in memory and in the state topic."""
    settings = Settings(detector=detector)
    prepare_thresholds(settings)
    produced = [*records.references(CLASSES, method=settings.method), *records.singles(20 * CLASSES, CLASSES)]
    stream = [Record(r["value"], r["key"], r.get("headers"), offset) for offset, r in enumerate(produced)]
    tracemalloc.start()
    checkpointer = Checkpointer(Processor(settings, 0), "benchmark")
    checkpointer.processor.process(stream)
    stored = sum(len(key) + len(value or b"") for key, value in checkpointer.changes())
    gc.collect()  # empties Python's free lists, which do not grow with the classes
    held, _ = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    return held / CLASSES, stored / CLASSES


def run(rig: Rig) -> None:
    limits: dict[Detector, int] = {"qt-ewma": 8, "ranks": 24}
    sizes = {detector: [size / 1000 for size in class_sizes(detector)] for detector in limits}
    topic = rig.topic_of(records.singles(BACKLOG, 4))
    settings = rig.settings(topic)
    worker = rig.cdm.worker(settings)
    resident = psutil.Process(worker.popen.pid).memory_info
    points = [
        (done / BACKLOG, resident().rss / 2**20)
        for done in rig.progress(worker, settings.group_id, topic, BACKLOG)
    ]
    early, late = (statistics.median(mb for at, mb in points if low < at < low + 0.2) for low in (0.1, 0.75))
    table(
        ["Memory", ""],
        *(
            [f"A fitted class, `{detector}`", f"{held:.1f} KB of memory, {stored:.1f} KB of state"]
            for detector, (held, stored) in sizes.items()
        ),
        [
            f"Resident, through a backlog of {BACKLOG // 10**6} million records",
            f"{early:.0f} MiB early, {late:.0f} MiB late, {max(mb for _, mb in points):.0f} MiB at most",
        ],
    )
    for detector, limit in limits.items():
        verdict(f"KB of a fitted class, {detector}: memory or state", max(sizes[detector]), at_most=limit)
    verdict("late over early", late / early, at_most=1.1)
