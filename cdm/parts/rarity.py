"""A rank by rarity, for values that have no order.

The sample is counted in its bucket. Then, with a fresh uniform v,

    p = (samples in commoner buckets + v · samples in equally common ones) / all

This is a conformal p-value: exactly uniform and independent while the samples are exchangeable.
"""

from cdm.arrays import Floats
from cdm.kernels.compiled import hot_kernel
from cdm.parts.charts import Alternative, Design

# The positive alternatives find a rise in rare values, and the negative ones a rise in common values.
DESIGN = Design(
    [
        *(Alternative("mass", share) for share in (0.005, 0.04, 0.15, 0.5)),
        *(Alternative("shift", size) for size in (0.25, 0.7, -0.25, -0.7)),
    ]
)


@hot_kernel
def rank_by_rarity(counts: Floats, bucket: int, v: float) -> float:
    """Counts the sample, and returns its p."""
    counts[bucket] += 1
    own, commoner, equal, total = counts[bucket], 0.0, 0.0, 0.0
    for k in range(len(counts)):
        total += counts[k]
        commoner += counts[k] * (counts[k] > own)
        equal += counts[k] * (counts[k] == own)
    return (commoner + v * equal) / total


def share_of_novel(count: float, samples: int) -> float:
    """The share of a new value among the samples since it first came.

    Its first occurrence is left out: the change is dated from it, so counting it would bias the share up.
    """
    return (count - 1) / (samples - 1) if min(count, samples) > 1 else count / samples
