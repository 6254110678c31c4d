"""A record's bytes as fields, whatever their format, and from there as samples."""

from worker.reading.diagnosis import Diagnosis, Problem
from worker.reading.formats.errors import RegistryAway
from worker.reading.formats.framing import is_framed
from worker.reading.mapping.reading import Passed, Reading
from worker.reading.reader import Reader

__all__ = ["Diagnosis", "Passed", "Problem", "Reader", "Reading", "RegistryAway", "is_framed"]
