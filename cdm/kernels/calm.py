"""Dates a change to the last sample at which an EWMA was still at rest."""

from typing import Any

from cdm.kernels.compiled import hot_kernel

# Places in the counters' calm_sample and calm_position.
TREE_CALM, FAST_CALM, SLOW_CALM = range(3)


@hot_kernel
def note_calm(counters: Any, which: int, calm: bool, position: int) -> None:
    # Multiplied, not branched on: at rest the statistic is as often above its mean as below.
    moves = calm | (counters.samples == 1)
    counters.calm_sample[which] += moves * (counters.samples - counters.calm_sample[which])
    counters.calm_position[which] += moves * (position - counters.calm_position[which])


def calm_onset(counters: Any, which: int) -> tuple[int, int]:
    """The samples since then, that one included, and its position."""
    return int(counters["samples"] - counters["calm_sample"][which]) + 1, int(
        counters["calm_position"][which]
    )
