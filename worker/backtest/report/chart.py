"""Charts as SVG paths, which the `chart` macro of `charts.html` puts on a page.

x runs from 0 to the axis's WIDTH, and y runs down from 0 to 100.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from cdm.arrays import Floats
from worker.backtest.report.axis import WIDTH

CROWD = 30
"""More ticks than this would hide each other, so they are counted in bars."""
_BARS = 100


class Layer(NamedTuple):
    style: str  # CSS classes: a shape (area, line, level or ticks) and a colour
    path: str


class Level(NamedTuple):
    """A label on the y axis."""

    height: float  # from 0 at the bottom to 1 at the top
    text: str


class Pin(NamedTuple):
    """A numbered link from a chart to an alert."""

    x: float
    number: int
    colour: str


@dataclass(frozen=True)
class Chart:
    name: str
    layers: Sequence[Layer]
    levels: Sequence[Level] = ()
    pins: Sequence[Pin] = ()


def steps(shape: str, colour: str, edges: Floats, values: Floats, top: float) -> Layer:
    """An `area` or a `line` that is at `values[i]` from `edges[i]` to `edges[i + 1]`. A NaN leaves a gap.

    >>> steps("area", "blue", np.array([0, 10, 20, 30]), np.array([0.5, np.nan, 2]), top=2).path
    'M0 100V75H10V100zM20 100V0H30V100z'
    """
    xs, heights = np.round(edges, 1).tolist(), np.rint(100 - 100 * np.clip(values / top, 0, 1))
    drawn = np.flatnonzero(~np.isnan(values))
    path = []
    for run in np.split(drawn, np.flatnonzero(np.diff(drawn) > 1) + 1) if len(drawn) else ():
        path.append(f"M{xs[run[0]]:g} {'100V' if shape == 'area' else ''}{heights[run[0]]:g}")
        path += [f"H{xs[at]:g}V{heights[at]:g}" for at in run[1:][np.diff(heights[run]) != 0]]
        path.append(f"H{xs[run[-1] + 1]:g}{'V100z' if shape == 'area' else ''}")
    return Layer(f"{shape} {colour}", "".join(path))


def level(value: float, top: float) -> Layer:
    """A dashed line across the chart."""
    return Layer("level", f"M0 {100 - 100 * value / top:.1f}H{WIDTH}")


def ticks(colour: str, xs: ArrayLike) -> Layer:
    """An upright line at each x or, for a crowd, bars that count them."""
    places = np.asarray(xs, np.float64)
    if len(places) <= CROWD:
        return Layer(f"ticks {colour}", "".join(f"M{x:g} 0V100" for x in np.unique(places.round(1))))
    counts, edges = np.histogram(places, _BARS, (0, WIDTH))
    tops = 100 - np.ceil(100 * counts / counts.max())
    bars = (f"M{edges[i]:g} 100V{tops[i]:g}h{0.8 * WIDTH / _BARS:g}V100z" for i in np.flatnonzero(counts))
    return Layer(f"area {colour}", "".join(bars))


def percent_scale(highest: float, marked: float | None = None) -> tuple[float, list[Level]]:
    """A round top for a chart of shares, and its y labels: the top, 0, and any `marked` value.

    >>> percent_scale(0.27, marked=0.15)
    (0.3, [Level(height=0.5, text='15%'), Level(height=0.0, text='0%'), Level(height=1.0, text='30%')])
    """
    highest = max(highest, 1.05 * (marked or 0)) or 0.01
    unit = 10.0 ** math.floor(math.log10(highest))
    top = min(1.0, next(t for m in (1, 1.5, 2, 3, 4, 5, 6, 8, 10) if (t := round(m * unit, 9)) >= highest))
    ends = [end for end in (0, top) if marked is None or abs(end - marked) > 0.15 * top]
    labelled = ends if marked is None else [marked, *ends]
    return top, [Level(value / top, f"{100 * value:.3g}%") for value in labelled]


def rates(xs: Floats, hits: Floats, counts: Floats, cells: int = 100) -> tuple[Floats, Floats]:
    """The edges and values of a rate along the axis, given the `hits` and the `counts` at each x.

    The axis is cut into `cells` equal steps. Steps are joined until each holds enough samples for its rate to
    be more than noise. The steps before the first sample and after the last are left out.
    """
    cell = np.minimum(xs * cells // WIDTH, cells - 1).astype(np.int64)
    totals = np.cumsum(np.bincount(cell, counts, cells))
    least = max(100, 20 * totals[-1] / max(hits.sum(), 1))
    cuts, taken = [int(np.searchsorted(totals, 0, "right"))], 0.0
    for end, total in enumerate(totals.tolist(), 1):
        if total - taken >= least and totals[-1] - total >= least / 2:
            cuts.append(end)
            taken = total
    cuts.append(int(np.searchsorted(totals, totals[-1])) + 1)
    hit, count = (np.add.reduceat(np.bincount(cell, each, cells), cuts[:-1]) for each in (hits, counts))
    return np.array(cuts) * WIDTH / cells, hit / count
