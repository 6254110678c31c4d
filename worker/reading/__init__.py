"""Turns the bytes of records, in any format, into samples. `BatchReader` is the way in."""

from worker.reading.batch_reader import BatchReader
from worker.reading.buffer import SampleBuffer
from worker.reading.diagnosis import Diagnosis, Problem
from worker.reading.formats.errors import RegistryAway
from worker.reading.formats.framing import is_framed
from worker.reading.mapping.reading import Passed, Reading
from worker.reading.reader import Reader

__all__ = [
    "BatchReader",
    "Diagnosis",
    "Passed",
    "Problem",
    "Reader",
    "Reading",
    "RegistryAway",
    "SampleBuffer",
    "is_framed",
]
