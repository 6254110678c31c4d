"""The old home of these two names, until their users import them from the new ones."""

from cdm.times import event_time
from worker.reading.formats.parsing import TIME_TYPES

__all__ = ["TIME_TYPES", "event_time"]
