"""A threshold for every sample number."""

from dataclasses import dataclass

import numpy as np

from cdm.compiled import Floats, Ints

FOREVER = int(np.iinfo(np.int64).max)


@dataclass(frozen=True, eq=False)
class Thresholds:
    """`values[i]` holds for `ends[i-1] < t <= ends[i]`, with t from 1. The last value holds for ever.

    An alarm is a statistic above its threshold.
    """

    ends: Ints
    values: Floats

    def at(self, t: int) -> float:
        """The threshold of the t-th monitored sample."""
        return float(self.values[np.searchsorted(self.ends, t)])
