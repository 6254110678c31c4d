"""Dates a change to the last sample at which an EWMA statistic was calm: at or below its no-drift mean."""

from typing import Any

from cdm.kernels.compiled import hot_kernel

# Indices into the counters' calm_sample and calm_position.
TREE_CALM, FAST_CALM, SLOW_CALM = range(3)


@hot_kernel
def note_calm(counters: Any, which: int, calm: bool, position: int) -> None:
    # Multiplied, not branched on: without drift, `calm` is a coin toss that the processor would mispredict.
    """Records this sample as the latest calm one of statistic `which`, if it is calm or the epoch's first."""
    moves = calm | (counters.samples == 1)
    counters.calm_sample[which] += moves * (counters.samples - counters.calm_sample[which])
    counters.calm_position[which] += moves * (position - counters.calm_position[which])
