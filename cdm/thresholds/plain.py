"""Thresholds after a run's opening samples, for a small ARL0, by simulating runs until they alarm."""

import numpy as np

from cdm.arrays import Floats, Ints
from cdm.thresholds.statistic import Statistic
from cdm.thresholds.table import HORIZON, SLACK, Progress, blocks_until, share_alarmed
from cdm.thresholds.walks import alias_tables, new_seeds, random_source, walk

# With fewer runs than this left, the threshold stays as it is.
_FEWEST = 30


def plain_thresholds(
    statistic: Statistic,
    arl0s: list[float],
    ends: Ints,
    opening: Floats,
    runs: int,
    progress: Progress,
) -> list[list[float]]:
    """A row of thresholds for each ARL0, which continues its row of `opening` up to the horizon."""
    random = random_source(2)
    aliases = alias_tables(random.dirichlet(statistic.dirichlet, runs))
    states = np.tile(statistic.start, (runs, 1))
    alive = np.ones((len(arl0s), runs), dtype=np.bool_)
    # The opening's estimates are noisy once most of its runs have alarmed, so they are used only up to ARL0.
    rows = [row[: blocks_until(ends, arl0)].tolist() for row, arl0 in zip(opening, arl0s, strict=True)]
    for block, steps in enumerate(np.diff(ends, prepend=0).tolist()):
        picks = np.flatnonzero(alive.any(axis=0))
        alive, aliases, peaks = alive.take(picks, axis=1), aliases[picks], np.empty(len(picks))
        seeds = new_seeds(random, len(picks))
        walk(statistic.recursion, states, picks, states, aliases, seeds, steps, np.inf, np.inf, peaks)
        for row, arl0, running in zip(rows, arl0s, alive, strict=True):
            if block >= blocks_until(ends, HORIZON * arl0):
                continue
            if block == len(row):
                row.append(_quantile(peaks[running], share_alarmed(steps, arl0), otherwise=row[-1]))
            running &= peaks <= row[block] + SLACK
        progress(share_alarmed(ends[block], arl0s[-1]))
    return rows


def _quantile(peaks: Floats, share_above: float, otherwise: float) -> float:
    """The level that a new run passes with probability `share_above`, on average."""
    return (
        float(np.quantile(peaks, 1 - share_above, method="weibull")) if len(peaks) >= _FEWEST else otherwise
    )
