"""Dates a change to the last sample at which an EWMA was still at rest."""

from typing import Any

from cdm.kernels.compiled import hot_kernel

# Places in the counters' calm_sample and calm_position.
TREE_CALM, FAST_CALM, SLOW_CALM = range(3)


@hot_kernel
def note_calm(state: Any, which: int, calm: bool, position: int) -> None:
    # Multiplied, not branched on: at rest the statistic is as often above its mean as below.
    moves = calm | (state.samples == 1)
    state.calm_sample[which] += moves * (state.samples - state.calm_sample[which])
    state.calm_position[which] += moves * (position - state.calm_position[which])


def calm_onset(state: Any, which: int) -> tuple[int, int]:
    """The samples since then, that one included, and its position."""
    return int(state["samples"] - state["calm_sample"][which]) + 1, int(state["calm_position"][which])
