"""Detects a file whose rows are not in the order of their times."""

import numpy as np
from numpy.typing import NDArray

_KEPT = 2048


class OrderCheck:
    """Counts how often the time rises and falls between rows, and keeps an even sample of the times."""

    def __init__(self) -> None:
        self._rises = self._falls = self._rows = 0
        self._last = self._sample = np.empty(0, np.int64)
        self._stride = 1

    def add(self, times: NDArray[np.int64]) -> None:
        steps = np.diff(np.concatenate([self._last, times]))
        self._rises += int((steps > 0).sum())
        self._falls += int((steps < 0).sum())
        self._sample = np.concatenate([self._sample, times[-self._rows % self._stride :: self._stride]])
        self._last, self._rows = times[-1:], self._rows + len(times)
        while len(self._sample) > _KEPT:
            self._sample, self._stride = self._sample[::2], 2 * self._stride

    def fault(self) -> str | None:
        """Describes what is wrong with the order, if anything.

        A few late rows are accepted, and so is a file that is sorted by class and then by time.
        """
        steps = self._rises + self._falls
        if not self._falls:
            return None
        ranks = np.searchsorted(np.sort(self._sample), self._sample)
        trend = np.corrcoef(np.arange(len(ranks)), ranks)[0, 1] if ranks.any() else 0
        # The trend shows days that come newest first, even if each day's rows are in order.
        if self._falls > 0.9 * steps or trend < -0.8:
            return (
                "run backwards. Rows are taken in the file's order, so a rise will be called a fall, "
                "and a window of time never closes: sort the file oldest first"
            )
        if steps >= 100 and self._falls > steps / 3 and trend < 0.5:
            return (
                "are in no order. Rows are taken in the file's order, so a change over time "
                "will not show: sort the file oldest first"
            )
        return None
