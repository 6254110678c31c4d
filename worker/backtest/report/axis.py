"""The x axis that the charts of a page share: dates, or a count such as rows."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from cdm.arrays import Floats

WIDTH = 1000
"""A chart's x runs from 0 to this, and the page stretches the chart to fit."""

# The spacings that date marks may have: a NumPy unit, its multiples, and the format of a mark.
_DATE_STEPS = (
    ("s", (1, 5, 15, 30), "%H:%M:%S"),
    ("m", (1, 5, 15, 30), "%d %b %H:%M"),
    ("h", (1, 3, 6, 12), "%d %b %H:%M"),
    ("D", (1, 2, 4, 7, 14), "%d %b %Y"),
    ("M", (1, 2, 3, 6), "%b %Y"),
    ("Y", (1, 2, 5, 10, 20, 50, 100, 500, 2000, 10_000), "%Y"),
)


class Mark(NamedTuple):
    at: float  # in percent of the width
    text: str


@dataclass(frozen=True)
class Axis:
    """A linear axis from `first` to `last`. If it `is_dated`, those are milliseconds since 1970."""

    first: float
    last: float
    is_dated: bool = False
    name: str = "row"  # what an axis without dates counts

    def x(self, values: ArrayLike) -> Floats:
        """Where the values lie, from 0 to WIDTH. A value outside the axis is put at its nearer end."""
        shares = (np.asarray(values, np.float64) - self.first) / (self.last - self.first or 1)
        return WIDTH * np.clip(shares, 0, 1)

    def marks(self, most: int) -> list[Mark]:
        """At most `most` round dates or numbers. One too near the right end for its text is left out.

        >>> [mark.text for mark in Axis(0, 4000).marks(5)]
        ['row 0', '1,000', '2,000', '3,000']
        >>> [mark.text for mark in Axis(0, 365 * 86_400_000, is_dated=True).marks(5)]
        ['Jan 1970', 'Apr 1970', 'Jul 1970', 'Oct 1970']
        """
        texts = self._dates(most) if self.is_dated else self._numbers(most)
        marks = (Mark(round(100 * float(self.x(value)) / WIDTH, 2), text) for value, text in texts.items())
        return [mark for mark in marks if mark.at < 100 - 75 / most]

    def _numbers(self, most: int) -> dict[int, str]:
        rough = max(1, (self.last - self.first) / most)
        step = next(s for m in (1, 2, 5, 10) if (s := m * 10 ** math.floor(math.log10(rough))) >= rough)
        values = range(math.ceil(self.first / step) * step, math.ceil(self.last), step)
        return {value: f"{self.name} {value:,}" if value == values[0] else f"{value:,}" for value in values}

    def _dates(self, most: int) -> dict[int, str]:
        margin = max(1, (self.last - self.first) / 200)  # a history that starts on a round date gets its mark
        ends = np.array([self.first - margin, self.last]).astype(np.int64).astype("datetime64[ms]")
        for unit, multiples, form in _DATE_STEPS:
            before, last = ends.astype(f"datetime64[{unit}]").astype(np.int64).tolist()
            for step in multiples:
                if len(counts := range((before // step + 1) * step, last + 1, step)) <= most:
                    dates = np.array(counts, np.int64).astype(f"datetime64[{unit}]").astype("datetime64[ms]")
                    return {int(date.astype(np.int64)): date.item().strftime(form) for date in dates}
        return {}
