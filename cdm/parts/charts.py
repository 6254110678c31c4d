"""Banks of CUSUM charts on a rank p, which is uniform and independent while nothing drifts.

Each chart tests one alternative: W ← max(0, W + log-likelihood ratio), with the ratio read from a table
over 32 cells of p. A bank is a set of charts on the same rank. Without drift a chart crosses h at the rate
c·e^(−h). So each chart is stored with an offset, its floor, of −log(c × charts in the bank). The bank's
largest value then passes H at a rate of e^(−H) or less.

A chart is one int32: that value in 1/1024 nats, then 15 bits that count the samples since its last zero.
Integers come out the same on every machine.
"""

import functools
import math
from collections.abc import Sequence
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtr, ndtri

from cdm.arrays import Floats
from cdm.kernels.compiled import hot_kernel
from cdm.kernels.lanes import add_above, count_below
from cdm.thresholds.table import FOREVER, Thresholds

Charts = NDArray[np.int32]
Family = Literal["shift", "scale", "mass"]

CELLS = 32
WIDE, NARROW = 16, 8
"""The two sizes of a bank, in charts."""
UNIT = 1024
AGE_BITS = 15
_AGE = (1 << AGE_BITS) - 1
_ONE = 2.0**31
_CELL_ENDS = np.linspace(-3.75, 3.75, CELLS - 1)  # in Φ⁻¹(p)
_WHOLE_ENDS = np.round(ndtr(_CELL_ENDS) * _ONE)  # in p·2³¹
_NULL = np.diff(_WHOLE_ENDS, prepend=0, append=_ONE) / _ONE
_FAR, _FAR_SPREAD = 3.0, 0.7
# The highest value that a chart can have: above every threshold, and a step short of overflow.
_MOST_NATS = 52
_LEAST_NATS = 4


class Alternative(NamedTuple):
    """A change of Φ⁻¹(p): a shift, a scaling, or some mass moved far up (if negative, down)."""

    family: Family
    amount: float

    def cell_probabilities(self) -> Floats:
        z, amount = _CELL_ENDS, self.amount
        if self.family == "mass":
            moved = ndtr((z - math.copysign(_FAR, amount)) / _FAR_SPREAD)
            below = (1 - abs(amount)) * ndtr(z) + abs(amount) * moved
        else:
            below = ndtr(z - amount if self.family == "shift" else z / amount)
        shares: Floats = np.maximum(np.diff(below, prepend=0, append=1), 1e-12)
        return shares


class ChartReading(NamedTuple):
    """The state of a bank's highest chart: its value, and the samples since it was last at its floor."""

    nats: float
    samples: int
    chart: int
    mean_step: float

    @property
    def score(self) -> float:
        """An approximate z-score of the chart's value."""
        return math.sqrt(2 * max(self.nats - _LEAST_NATS, 0))


class Design:
    """A bank's alternatives, and its step's constants: the cells' ends, the floors, the steps."""

    def __init__(self, alternatives: Sequence[Alternative]) -> None:
        self.alternatives = alternatives
        laws = np.array([alternative.cell_probabilities() for alternative in alternatives])
        self.steps = np.array([_whole_steps(law) for law in laws])
        rates = np.array(
            [_rate_constant(law, steps / UNIT) for law, steps in zip(laws, self.steps, strict=True)]
        )
        floors = np.round(-np.log(rates * len(alternatives)) * 16) * (UNIT // 16)
        self.floors: Charts = floors.astype(np.int32) << AGE_BITS
        ends = np.append(_WHOLE_ENDS - 1, _ONE - 1).astype(np.int32)
        steps = (self.steps.T.ravel().astype(np.int32) << AGE_BITS) + 1
        self.constants: Floats = np.concatenate([ends, self.floors, steps]).view(np.float64)

    def banks(self, vector: Floats) -> Charts:
        """A view of `vector` as charts, with one row for each bank."""
        return vector.view(np.int32).reshape(-1, len(self.floors))

    def are_charts(self, vector: Floats) -> bool:
        charts = self.banks(vector)
        return bool(((charts >= self.floors) & (charts >> AGE_BITS <= _MOST_NATS * UNIT)).all())

    def read(self, bank: Charts) -> ChartReading:
        chart = int((bank >> AGE_BITS).argmax())
        value, samples = int(bank[chart]) >> AGE_BITS, max(int(bank[chart]) & _AGE, 1)
        climbed = value - (int(self.floors[chart]) >> AGE_BITS)
        return ChartReading(value / UNIT, samples, chart, climbed / samples)

    def read_excited(self, vector: Floats) -> dict[int, ChartReading]:
        """The readings of the banks that are higher than chance makes likely, by bank number."""
        banks = self.banks(vector)
        excited = (banks >> AGE_BITS).max(axis=1) > _LEAST_NATS * UNIT
        return {j: self.read(banks[j]) for j in np.flatnonzero(excited).tolist()}

    def read_highest(self, vector: Floats) -> ChartReading:
        banks = self.banks(vector)
        return self.read(banks[(banks >> AGE_BITS).max(axis=1).argmax()])

    def estimate(self, reading: ChartReading, amounts: Floats) -> float:
        """The size of change, among `amounts`, that best explains how fast the chart rose."""
        laws = _laws(self.alternatives[reading.chart].family, tuple(amounts.tolist()))
        misses = np.abs((laws * self.steps[reading.chart]).sum(axis=1) - reading.mean_step)
        return float(amounts[misses.round(3).argmin()])


@functools.lru_cache(maxsize=8)  # explaining a drift asks for the same table once for each feature
def _laws(family: Family, amounts: tuple[float, ...]) -> Floats:
    return np.array([Alternative(family, amount).cell_probabilities() for amount in amounts])


def _whole_steps(law: Floats) -> Floats:
    """Each cell's log-likelihood ratio as an integer, rounded so that E[e^step] stays nearest to 1."""
    exact = np.log(law / _NULL) * UNIT
    choices = np.floor(exact + np.linspace(0, 1, 33)[:, None])
    misses = np.abs((np.exp(choices / UNIT) * _NULL).sum(axis=1) - 1)
    steps: Floats = choices[misses.round(9).argmin()]
    return steps


def _rate_constant(law: Floats, steps: Floats) -> float:
    """c = I·ν² (Siegmund, 1985), with the overshoot's ν taken from a single step upwards."""
    up = np.maximum(steps, 0)
    overshoot = (law * -np.expm1(-up)).sum() / (law * up).sum()
    return float((law * steps).sum() * overshoot**2)


def threshold(arl0: float) -> Thresholds:
    """The threshold of one bank. It is rounded coarsely, so that no maths library's last bit decides an
    alert.

    Similar charts tend to alarm together, which lowers the bank's rate, the more so at a low threshold. The
    correction for that was fitted by simulation: `python -m benchmarks.false_alarms charts` checks it.
    """
    apart = 1 - 0.9 * arl0**-0.19
    return Thresholds(np.array([FOREVER]), np.array([math.ceil(math.log(arl0 * apart) * 64) / 64]))


def normal_places(rows: int, count: int) -> Floats:
    """`count` quantile levels, evenly spaced in Φ⁻¹, as far into the tails as `rows` rows can resolve."""
    reach = min(-ndtri(1 / (rows + 1)) * (count - 1) / (count + 1), 2.7)
    places: Floats = ndtr(np.linspace(-reach, reach, count))
    return places


@hot_kernel
def _cell(constants: Charts, p: float) -> int:
    cell: int = count_below(constants, 0, np.int32(min(p * _ONE, _ONE - 1)), CELLS)
    return cell


@hot_kernel
def advance_wide(charts: Charts, bank: int, constants: Charts, p: float) -> None:
    steps = CELLS + WIDE * (1 + _cell(constants, p))
    add_above(charts, WIDE * bank, constants, steps, constants, CELLS, WIDE)


@hot_kernel
def advance_narrow(charts: Charts, bank: int, constants: Charts, p: float) -> None:
    steps = CELLS + NARROW * (1 + _cell(constants, p))
    add_above(charts, NARROW * bank, constants, steps, constants, CELLS, NARROW)


@hot_kernel
def highest(charts: Charts) -> float:
    """The largest value among the charts, in nats."""
    top = np.int32(0)
    for k in range(len(charts)):
        top = max(top, charts[k])
    return float(top >> AGE_BITS) / UNIT
