"""Brute force on one bank of CUSUM charts: uniform ranks in, alarms counted."""

import numba
import numpy as np

from cdm.kernels.ordering import uniform
from cdm.parts import charts, errors, ranks, rarity

DESIGNS = {"ranks": ranks.DESIGN, "rarity": rarity.DESIGN, "errors": errors.DESIGN}


@numba.njit(nogil=True)
def _alarms(constants, floors, limit, steps, salt):
    bank, found = floors.copy(), 0
    for step in range(steps):
        if len(bank) == charts.WIDE:
            charts.advance_wide(bank, 0, constants, uniform(salt, step, 0))
        else:
            charts.advance_narrow(bank, 0, constants, uniform(salt, step, 0))
        if charts.highest(bank) > limit:
            bank[:] = floors
            found += 1
    return found


def count_alarms(design, arl0, steps, seed=0):
    """Counts a bank's alarms on uniform ranks, at the threshold that the product uses for `arl0`."""
    return _alarms(
        design.constants.view(np.int32), design.floors, charts.threshold(arl0).at(1), int(steps), seed
    )
