"""The event time that a live stream has reached, against which a class is judged to have stopped."""

import time
from collections.abc import Iterable

from cdm.status import ClassStatus

_DAY_MS = 86_400_000


def latest_time(statuses: Iterable[ClassStatus]) -> int:
    """The time of the classes' latest sample in milliseconds, or 0.

    Times more than a day in the future are left out. One wrong timestamp would otherwise make every other
    class seem to have stopped.
    """
    limit = 1000 * time.time() + _DAY_MS
    return max((s.last_seen for s in statuses if s.last_seen is not None and s.last_seen <= limit), default=0)
