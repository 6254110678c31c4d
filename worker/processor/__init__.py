"""The pure centre: one partition's records in; alerts, dead letters and changed state out.

It has no clock, socket or global random generator, so its output depends only on the settings and the
ordered records. The live worker and the backtest are shells around it.
"""

from worker.processor.output import Counts, Output, Trace, Traced
from worker.processor.processor import Processor, prepare_thresholds
from worker.reading import Problem
from worker.records.record import Record, RecordLike

__all__ = [
    "Counts",
    "Output",
    "Problem",
    "Processor",
    "Record",
    "RecordLike",
    "Trace",
    "Traced",
    "prepare_thresholds",
]
