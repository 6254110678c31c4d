"""ECDD's control limit L, as a function of the error rate."""

from collections.abc import Callable
from functools import lru_cache

import numpy as np
from scipy.special import expit

from cdm.arrays import Floats
from cdm.kernels.compiled import kernel

R = 0.2  # the weight of the newest error in the EWMA

Limit = Callable[[Floats], Floats]

_RATES = expit(np.concatenate([np.arange(-22, -6, 0.5), np.arange(-6, 3, 0.1)]))
_STATES = 512
# Enough for the chart to forget where it began: (1 - R) ** 80 is 2e-8.
_SETTLING_STEPS = 80


def ross_limit(p: Floats) -> Floats:
    """The polynomial that Ross et al. (2012) give for an ARL0 of 400.

    >>> ross_limit(np.array([0.1, 0.3])).round(2).tolist()
    [3.36, 2.7]
    """
    return 3.97 - 6.56 * p + 48.73 * p**3 - 330.13 * p**5 + 848.18 * p**7


@lru_cache(maxsize=16)
def chain_limit(arl0: float) -> Limit:
    """The limit for any ARL0, from the chart's Markov chain under independent errors of known rate."""
    heights = np.array([_height(p, 1 / arl0) for p in _RATES])

    def limit(p: Floats) -> Floats:
        # Interpolate the alarm level and derive L from it. Interpolating L could put the level just under R,
        # where a single error raises an alarm.
        limits: Floats = (np.interp(p, _RATES, heights) - p) / np.sqrt(p * (1 - p) * R / (2 - R))
        return limits

    return limit


@kernel
def _height(p: float, alarm_rate: float) -> float:
    """The lowest level that the chart crosses at no more than `alarm_rate`."""
    low, high = p, 1.0
    for _ in range(16):
        middle = (low + high) / 2
        if _alarm_rate(p, middle) > alarm_rate:
            low = middle
        else:
            high = middle
    return high


@kernel
def _alarm_rate(p: float, height: float) -> float:
    """The chance of crossing `height` at the next sample, for a chart that has long stayed below it."""
    top, rise = _STATES - 1, R / height * (_STATES - 1)
    mass = np.zeros(_STATES + 1)
    mass[int(p / height * top)] = 1
    alarms = 0.0
    for _ in range(_SETTLING_STEPS):
        moved, alarms = np.zeros(_STATES + 1), 0.0
        for state in range(_STATES):
            _deposit(moved, (1 - R) * state, (1 - p) * mass[state])
            if (1 - R) * state + rise > top:
                alarms += p * mass[state]
            else:
                _deposit(moved, (1 - R) * state + rise, p * mass[state])
        mass = moved / (1 - alarms)
    return alarms


@kernel
def _deposit(mass: Floats, position: float, amount: float) -> None:
    """Splits `amount` between the two states around `position`."""
    below = int(position)
    mass[below] += amount * (below + 1 - position)
    mass[below + 1] += amount * (position - below)
