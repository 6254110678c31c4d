"""Turns one partition's records into alerts, dead letters and changes of state.

The processor uses no clock, socket or global random generator, so its output depends only on the settings
and the ordered records. The live worker and the backtest both run it.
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
