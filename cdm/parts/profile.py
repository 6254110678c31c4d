"""Three running means per feature, from which an alert is explained. They raise no alarm.

A feature is standardised by its reference's median and spread, and clipped so that one outlier cannot
pass for a drift. The means are those of that z, of |z|, and of being missing.

model:      eight rows of one float per feature: the centre, 1/scale, the reference's three means, and their
            three standard deviations
running:    the three rows of means
"""

import numpy as np

from cdm.arrays import Floats
from cdm.kernels.compiled import hot_kernel, larger
from cdm.kernels.ordering import Ranked
from cdm.kernels.span import span
from cdm.method import Method
from cdm.parts.part import Fitting, Part, PartState

LINES = 8
MEANS = 3
CLIP = 5.0
HUGE = 1e140
# Keeps a mean that decays for ever out of the subnormal floats, which are slow.
_TINY = 1e-30
_LEAST_DEVIATION = 0.25  # avoids dividing by the zero deviation of a constant feature


def build_profile(reference: Ranked) -> Floats:
    size = reference.keys.shape[1]
    missing, values = np.isneginf(reference.keys), reference.keys.clip(-HUGE, HUGE)
    # Infinite values are left out of the centre and scale, and are clipped like outliers.
    finite = np.abs(values) < HUGE
    first, count = (values == -HUGE).sum(axis=1, keepdims=True), finite.sum(axis=1, keepdims=True)
    places = np.minimum(first + count * np.array([1, 2, 3]) // 4, size - 1)
    quartiles = np.take_along_axis(values, np.take_along_axis(reference.order, places, 1), 1)
    low, centre, high = np.where(count == 0, 0, quartiles).T

    offsets = np.where(finite, values - centre[:, None], 0)
    scale = np.where(high > low, (high - low) / 1.349, np.sqrt((offsets**2).mean(axis=1)))
    inverse_scale = 1 / np.maximum(scale, 1 / HUGE)
    z = np.where(finite | missing, offsets * inverse_scale[:, None], values).clip(-CLIP, CLIP)
    terms = np.stack([z, np.abs(z), missing])
    deviations = np.maximum(terms.std(axis=2), _LEAST_DEVIATION)
    # Rounded, so that the order in which a machine sums leaves no trace in the state.
    summary = np.concatenate([[inverse_scale], terms.mean(axis=2), deviations])
    mantissa, exponent = np.frexp(summary)
    return np.concatenate([centre, np.ldexp(mantissa.round(7), exponent).ravel()])


@hot_kernel
def update_means(means: Floats, profile: Floats, sample: Floats, lam: float) -> None:
    width = len(sample)
    centre, inverse_scale = span(profile, 0, width), span(profile, width, 2 * width)
    location, spread = span(means, 0, width), span(means, width, 2 * width)
    blank = span(means, 2 * width, 3 * width)
    for j in range(width):
        z = (sample[j] - centre[j]) * inverse_scale[j]
        missing = z != z
        z = 0.0 if missing else -larger(-larger(z, -CLIP), -CLIP)
        location[j] += lam * (z + _TINY - location[j])
        spread[j] += lam * (abs(z) + _TINY - spread[j])
        blank[j] += lam * ((1.0 if missing else _TINY) - blank[j])


class Profile(Part):
    def fit(self, fitting: Fitting) -> Floats:
        return build_profile(fitting.ranked)

    def model_size(self, method: Method, width: int, model: Floats) -> int:
        return LINES * width

    def running_size(self, method: Method, width: int, model: Floats) -> int:
        return MEANS * width

    def calm_down(self, state: PartState) -> None:
        state.running[:] = state.model.reshape(LINES, -1)[2 : 2 + MEANS].ravel()

    def is_model(self, method: Method, width: int, model: Floats) -> bool:
        lines = model.reshape(LINES, -1)
        in_range = (np.abs(lines[:2]) <= 2 * HUGE).all() and (np.abs(lines[2:]) <= 2 * CLIP).all()
        return bool(in_range and (lines[1] > 0).all() and (lines[2 + MEANS :] >= _LEAST_DEVIATION).all())
