"""Limits the bytes of a commit, so that it ends within its time-out even under a produce quota."""

import collections
import contextlib
import time
from collections.abc import Iterator

_USUAL_BYTES = 2**20
_LEAST_BYTES = 64 * 2**10
_MOST_BYTES = 128 * 2**20
# However long a transaction may be, each of its calls has only a few seconds.
_MOST_TIMEOUT_S = 10


class CommitSize:
    """Raises the limit with the rate of recent commits, and lowers it after a large commit has timed out.

    The rate is taken over many seconds, because a quota lets a short burst through at full speed.
    """

    def __init__(self) -> None:
        self._floor = _USUAL_BYTES
        self._recent: collections.deque[tuple[float, int]] = collections.deque()
        self._recent_bytes = 0

    def limit(self) -> int:
        while self._recent and self._recent[0][0] < time.monotonic():
            self._recent_bytes -= self._recent.popleft()[1]
        return min(max(self._floor, self._recent_bytes // 15), _MOST_BYTES)

    @contextlib.contextmanager
    def measuring(self, size: int, timeout_s: float) -> Iterator[None]:
        """Wraps a commit of `size` bytes, and adjusts the limit by how it went."""
        started, timeout_s = time.monotonic(), min(timeout_s, _MOST_TIMEOUT_S)
        is_large = 2 * size >= self.limit()
        try:
            yield
        except Exception:
            # A slow success does not lower the limit: where every commit is slow, small ones would never
            # catch up. Nor does a commit that was small or failed at once, as its size was not the cause.
            if is_large and time.monotonic() - started > timeout_s / 3:
                self._floor = max(min(self._floor, size // 4), _LEAST_BYTES)
                self._recent.clear()
                self._recent_bytes = 0
            raise
        # The limit is a fifteenth of the bytes committed during three time-outs. Under a quota, that much
        # takes less than a third of one time-out, even if those bytes included the quota's burst.
        self._recent.append((started + 3 * timeout_s, size))
        self._recent_bytes += size
        if time.monotonic() - started < timeout_s / 3:
            self._floor = min(self._floor + size // 10, _USUAL_BYTES)
