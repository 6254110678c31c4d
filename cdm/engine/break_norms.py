"""A feature's norms: a summary of its values in the last whole window, against which blocks are compared."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from cdm.arrays import Floats
from cdm.kernels.compiled import shared
from cdm.kernels.ordering import sort_keys
from cdm.parts.blanks import are_categories
from cdm.parts.profile import HUGE
from cdm.values import FIRST_CATEGORY

BINS = 16
FEWEST_VALUES = 12
"""A range is fitted to no fewer non-zero values than this, and judged on no fewer."""
_TEXT_BITS = 1024

# Stored as it is.
NORM = np.dtype(
    [
        ("edges", "<f8", (BINS,)),  # the last is +∞, and so are all for text, whose order means nothing
        ("below", "<f4", (BINS,)),  # the share of values up to each edge
        ("lowest", "<f8"),  # a non-zero number is out of range below this
        ("highest", "<f8"),  # or above this
        ("smallest", "<f8"),  # and too small if its magnitude is under this
        ("texts", "u1", (_TEXT_BITS // 8,)),  # a bit for the hash of each category that was seen
        # These only word alerts.
        ("low", "<f8"),  # the 1% and 99% quantiles of the non-zero numbers
        ("high", "<f8"),
        ("mean", "<f8"),
        ("deviation", "<f8"),
        ("blanks", "<f8"),
    ]
)


@shared
def text_bit(code: float) -> int:
    """The bit of NORM's `texts` that stands for a category."""
    return int((code / FIRST_CATEGORY - 1) * _TEXT_BITS)


def fit_norms(rows: Floats) -> NDArray[Any]:
    """A NORM for each column of `rows`."""
    norms, size = np.zeros(rows.shape[1], NORM), len(rows)
    keys, is_text = np.sort(sort_keys(rows)), are_categories(rows.T)
    edges = keys[:, np.arange(1, BINS + 1) * size // BINS - 1]
    edges[:, -1] = edges[2 * is_text.sum(axis=1) > size] = np.inf
    norms["edges"] = edges
    norms["below"] = np.transpose([(keys <= edge[:, None]).mean(axis=1) for edge in edges.T])

    bits = np.zeros((len(norms), _TEXT_BITS), np.bool_)
    bits[np.nonzero(is_text)[0], [text_bit(code) for code in rows.T[is_text].tolist()]] = True
    norms["texts"] = np.packbits(bits, axis=1, bitorder="little")

    numbers = np.where(is_text, np.nan, rows.T.clip(-HUGE, HUGE))
    count = np.maximum((~np.isnan(numbers)).sum(axis=1), 1)
    # Summed in order, so that every machine gets the same bits.
    mean = np.nancumsum(numbers, axis=1)[:, -1] / count
    variance = np.nancumsum((numbers - mean[:, None]) ** 2, axis=1)[:, -1] / count
    norms["mean"], norms["deviation"], norms["blanks"] = mean, np.sqrt(variance), np.isnan(rows).mean(axis=0)
    _fit_ranges(norms, np.where(numbers == 0, np.nan, numbers), is_text.sum(axis=1))
    return norms


def _fit_ranges(norms: NDArray[Any], nonzero: Floats, texts: NDArray[Any]) -> None:
    """Zeros are left out, or an amount that is mostly 0 would hide a change of its unit."""
    count = (~np.isnan(nonzero)).sum(axis=1)

    def quantile(values: Floats, share: float) -> Floats:
        places = np.round(share * np.maximum(count - 1, 0)).astype(np.int64)
        found: Floats = np.nan_to_num(np.sort(values)[np.arange(len(values)), places])
        return found

    low, high = norms["low"], norms["high"] = quantile(nonzero, 0.01), quantile(nonzero, 0.99)
    # Without enough numbers there is no range. If there was only text, every number is out of range.
    is_fitted, no_limit = count >= FEWEST_VALUES, np.where((count == 0) & (texts >= FEWEST_VALUES), -1, 1)
    norms["lowest"] = np.where(is_fitted, low - (high - low), -np.inf * no_limit)
    norms["highest"] = np.where(is_fitted, high + (high - low), np.inf * no_limit)
    norms["smallest"] = np.where(is_fitted, quantile(np.abs(nonzero), 0.02) / 4, 0)


def widen_ranges(norms: NDArray[Any], earlier: NDArray[Any], chosen: NDArray[np.bool_]) -> None:
    """Makes the chosen features' ranges cover the window before too, since one calm window is too narrow."""
    chosen, width = chosen & (earlier["smallest"] > 0), earlier["high"] - earlier["low"]
    norms["lowest"][chosen] = np.minimum(norms["lowest"], earlier["low"] - width)[chosen]
    norms["highest"][chosen] = np.maximum(norms["highest"], earlier["high"] + width)[chosen]


def are_norms(vector: Floats, width: int) -> bool:
    """Whether a stored vector is safe for the compiled loop."""
    if vector.nbytes != width * NORM.itemsize:
        return False
    norms = vector.view(NORM)
    figures = np.array([norms[name] for name in ("low", "high", "mean", "deviation", "blanks")])
    are_shares = ((norms["below"] >= 0) & (norms["below"] <= 1)).all()
    return bool(are_shares and (norms["edges"][:, -1] == np.inf).all() and (abs(figures) <= 2 * HUGE).all())
