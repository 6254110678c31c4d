"""Cuts a class's samples into blocks, and decides from five shares of each block whether a feature broke.

A share's usual level is its maximum over the blocks of the last 13 to 26 windows. A feature breaks when a
share is over its usual level by JUMP in two blocks in a row, and recovers once all five are back near theirs.

The vector holds one HEADER, and then a TALLY for each feature.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from cdm.arrays import Floats
from cdm.engine.break_norms import BINS, FEWEST_VALUES, NORM, fit_norms, text_bit, widen_ranges
from cdm.engine.window import FAR
from cdm.kernels.compiled import hot_kernel, larger, shared
from cdm.kernels.lanes import count_below
from cdm.kernels.ordering import sort_key
from cdm.kernels.span import span
from cdm.parts.blanks import BLANK, TEXT, kind_of
from cdm.parts.profile import HUGE

# In the order in which they name a break that shows in several. OUTSIDE and SMALL are shares of the
# non-zero values, and MOVED is Kuiper's distance over the bins.
SHARES = 5
BLANKS, REPEATED, OUTSIDE, SMALL, MOVED = range(SHARES)
JUMP = 0.25
_NEAR = 0.1
_BLOCKS_TO_RECOVER = 3
_WARM_UP_BLOCKS = 16
_SHORTEST_BLOCK, _LONGEST_BLOCK = 32, 2**30
_BLOCKS_IN_A_WINDOW = 500
_WINDOWS_IN_A_PERIOD = 13

# Both are stored as they are. A moment is a sample's number in its class, its position and its time.
HEADER = np.dtype(
    [
        ("count", "<i8"),  # samples in the block
        ("start", "<i8", (3,)),  # the moment of its first sample
        ("clock", "<i8"),  # the class's clock at that sample
        ("window_samples", "<i8"),  # in the last whole window, or 0 if that is unknown
        ("age", "<f8"),  # of the present period, in windows
    ]
)
TALLY = np.dtype(
    [
        ("previous", "<f8"),
        # These four only word alerts.
        ("total", "<f8"),  # of the block's numbers
        ("squares", "<f8"),
        ("repeated", "<f8"),  # the last value that equalled the one before it
        ("stray", "<f8"),  # the last value that was outside the range, or too small
        ("onset", "<i8", (3,)),  # the moment at which the first bad block began
        ("counts", "<i4", (MOVED,)),  # of the values behind each other share
        ("nonzero", "<i4"),
        ("numbers", "<i4"),
        ("bins", "<i4", (BINS,)),
        ("last", "<f4", (SHARES,)),  # each share, when it was last computed
        ("usual", "<f4", (2, SHARES)),  # each share's maximum in the present period, and in the one before
        ("blocks", "<i4"),  # counted up to _WARM_UP_BLOCKS
        ("is_suspect", "<i4"),  # whether one of `last` is too high
        ("is_broken", "<i4"),
        ("cause", "<i4"),  # the share that broke
        ("age", "<i4"),  # 0 in the block that reports the break, then 1 + the good blocks in a row
    ]
)
_HEADER_FLOATS = HEADER.itemsize // 8


@shared
def split(vector: Floats) -> tuple[NDArray[Any], NDArray[Any]]:
    """An array of the one header, and the features' tallies."""
    header, tallies = span(vector, 0, _HEADER_FLOATS), span(vector, _HEADER_FLOATS, len(vector))
    return header.view(HEADER), tallies.view(TALLY)


@hot_kernel
def count_sample(vector: Floats, norms: Floats, x: Floats, moment: tuple[int, int, int], clock: int) -> None:
    header, tallies = split(vector)[0][0], split(vector)[1]
    if header.count == 0:
        header.start[0], header.start[1], header.start[2] = moment
        header.clock = clock
        for j in range(len(x)):
            _clear(tallies[j])
    header.count += 1
    each_norm = norms.view(NORM)
    for j in range(len(x)):
        _count_value(tallies[j], each_norm[j], x[j])


@hot_kernel
def _clear(tally: Any) -> None:
    """Starts a block. Too few non-zero values were not judged, so their counts carry over."""
    tally.total = tally.squares = 0.0
    tally.counts[BLANKS] = tally.counts[REPEATED] = tally.numbers = 0
    if tally.nonzero >= FEWEST_VALUES:
        tally.counts[OUTSIDE] = tally.counts[SMALL] = tally.nonzero = 0
    for k in range(BINS):
        tally.bins[k] = 0


@hot_kernel
def _count_value(tally: Any, norm: Any, value: float) -> None:
    tally.bins[np.uint64(count_below(norm.edges, 0, sort_key(value), BINS))] += 1
    kind = kind_of(value)
    if kind == BLANK:
        tally.counts[BLANKS] += 1
        return
    is_repeated = value == tally.previous
    tally.counts[REPEATED] += is_repeated
    tally.repeated = value if is_repeated else tally.repeated
    tally.previous = value
    tally.nonzero += value != 0
    if kind == TEXT:
        bit = text_bit(value)
        is_outside, is_small = (norm.texts[bit >> 3] >> (bit & 7)) & 1 == 0, False
    else:
        number = -larger(-larger(value, -HUGE), -HUGE)
        tally.numbers += 1
        tally.total += number
        tally.squares += number * number
        is_outside = (value != 0) & ((number < norm.lowest) | (number > norm.highest))
        is_small = (value != 0) & (abs(value) < norm.smallest)
    if is_outside | is_small:
        tally.counts[OUTSIDE] += is_outside
        tally.counts[SMALL] += is_small
        tally.stray = value


@hot_kernel
def is_block_complete(vector: Floats, plan: Any, clock: int, stride: int) -> bool:
    """Whether the block has 32 samples and spans 1/500 of the window, so that a short glitch is diluted.

    Times that are whole days cannot measure so short a span. While the clock stands still, the block is
    measured by the number of samples in the last window.
    """
    header = split(vector)[0][0]
    if header.count < _SHORTEST_BLOCK:
        return False
    samples = header.count * stride * _BLOCKS_IN_A_WINDOW
    if plan.window_ms == 0:
        return bool(samples >= plan.window_samples or header.count == _LONGEST_BLOCK)
    has_passed = abs(clock - header.clock) >= plan.window_ms / _BLOCKS_IN_A_WINDOW
    is_usual_size = clock == header.clock and 0 < header.window_samples <= samples
    return bool(has_passed or is_usual_size or header.count == _LONGEST_BLOCK)


@hot_kernel
def close_block(vector: Floats, norms: Floats, plan: Any, stride: int, may_report: bool) -> bool:
    """Judges each feature's block. Returns whether any feature has just broken or recovered."""
    header, tallies = split(vector)[0][0], split(vector)[1]
    each_norm, has_news = norms.view(NORM), False
    for j in range(len(tallies)):
        has_news |= _judge(tallies[j], each_norm[j], header, may_report)
    header.age += header.count * stride / max(header.window_samples, plan.reference_size)
    header.count = 0
    if header.age >= _WINDOWS_IN_A_PERIOD and header.window_samples:
        header.age = 0
        for j in range(len(tallies)):
            for s in range(SHARES):
                tallies[j].usual[1, s], tallies[j].usual[0, s] = tallies[j].usual[0, s], 0
    return has_news


@hot_kernel
def _judge(tally: Any, norm: Any, header: Any, may_report: bool) -> bool:
    if not (tally.is_suspect or tally.is_broken):
        for k in range(3):
            tally.onset[k] = header.start[k]
    cause, excess = SHARES, -1.0
    for s in range(SHARES):
        is_of_nonzero = OUTSIDE <= s <= SMALL
        if tally.nonzero >= FEWEST_VALUES or not is_of_nonzero:
            size = tally.nonzero if is_of_nonzero else header.count
            share = _kuiper(tally.bins, norm.below, size) if s == MOVED else tally.counts[s] / size
            if _is_high_again(tally, s, share):
                cause = min(cause, s)
        excess = max(excess, tally.last[s] - usual_level(tally, s))
    tally.blocks = min(tally.blocks + 1, _WARM_UP_BLOCKS)
    tally.is_suspect = excess > JUMP
    if tally.is_broken:
        tally.age = max(tally.age, 1) + 1 if excess <= _NEAR else 1
        tally.is_broken = tally.age <= _BLOCKS_TO_RECOVER
        return not tally.is_broken
    if cause < SHARES and may_report:
        tally.is_broken, tally.cause, tally.age = 1, cause, 0
    return bool(tally.is_broken)


@hot_kernel
def _is_high_again(tally: Any, s: int, share: float) -> bool:
    """Records a block's share, and returns whether it and the one before are both too high.

    A share counts towards the usual level only once the next block has shown that it began no break.
    """
    limit, before = usual_level(tally, s) + JUMP, tally.last[s]
    tally.last[s] = share
    if tally.blocks < _WARM_UP_BLOCKS:
        tally.usual[0, s] = max(tally.usual[0, s], share)
        return False
    if share <= limit and not tally.is_broken:
        tally.usual[0, s] = max(tally.usual[0, s], before)
    return bool(share > limit and before > limit)


@hot_kernel
def is_recovering(vector: Floats) -> bool:
    """Whether the latest block of any broken feature was good."""
    tallies, found = split(vector)[1], False
    for j in range(len(tallies)):
        found |= tallies[j].is_broken != 0 and tallies[j].age > 1
    return found


@shared
def usual_level(tally: Any, s: int) -> float:
    return float(max(tally["usual"][0, s], tally["usual"][1, s]))


@hot_kernel
def _kuiper(bins: Any, below: Any, size: int) -> float:
    count, above, under = 0, 0.0, 0.0
    for k in range(BINS):
        count += bins[k]
        gap = count / size - below[k]
        above, under = larger(above, gap), larger(under, -gap)
    return above + under


def new_block(width: int) -> Floats:
    vector = np.zeros(_HEADER_FLOATS + width * TALLY.itemsize // 8)
    split(vector)[1]["previous"] = np.nan
    return vector


def renew_norms(vector: Floats, norms: Floats, rows: Floats, window_samples: int, seen: int) -> None:
    """Fits the norms to `rows`, a sample of the `window_samples` up to sample number `seen`.

    A feature that went wrong during that window keeps its norms. One that was wrong for all of it is accepted
    as it now is, and warms up again.
    """
    header, tallies = split(vector)[0][0], split(vector)[1]
    is_wrong = (tallies["is_suspect"] | tallies["is_broken"]) != 0
    is_accepted = is_wrong & (tallies["onset"][:, 0] <= seen - window_samples)
    # The open block has not been judged, so its rows may be the start of a break.
    unjudged = min(-(-len(rows) * int(header["count"]) // window_samples), len(rows) // 2)
    is_renewed = is_accepted | ~is_wrong
    old, new = norms.view(NORM), fit_norms(rows[: len(rows) - unjudged])
    widen_ranges(new, old, ~is_wrong)
    old[is_renewed] = new[is_renewed]
    header["window_samples"], header["count"] = window_samples, 0
    _accept(tallies, is_accepted)


def accept_broken(vector: Floats, norms: Floats, rows: Floats) -> None:
    """Fits the norms of the broken features to a supplied reference, which says what is normal now."""
    tallies = split(vector)[1]
    is_broken = tallies["is_broken"] != 0
    norms.view(NORM)[is_broken] = fit_norms(rows)[is_broken]
    _accept(tallies, is_broken)


def _accept(tallies: NDArray[Any], chosen: NDArray[np.bool_]) -> None:
    for name in ("blocks", "is_suspect", "is_broken", "last", "counts", "nonzero"):
        tallies[name][chosen] = 0


def is_block(vector: Floats, width: int) -> bool:
    """Whether a stored vector is possible."""
    if vector.nbytes != HEADER.itemsize + width * TALLY.itemsize:
        return False
    header, tallies = split(vector)[0][0], split(vector)[1]
    counts = [tallies[name] for name in ("counts", "nonzero", "numbers", "bins", "blocks", "age")]
    return bool(
        0 <= header["count"] <= _LONGEST_BLOCK
        and all((values >= 0).all() for values in (*counts, header["window_samples"], tallies["squares"]))
        and all(((tallies[name] >= 0) & (tallies[name] <= 2)).all() for name in ("last", "usual"))
        and all(np.isfinite(values).all() for values in (header["age"], tallies["total"], tallies["squares"]))
        and not any(np.isnan(tallies[name]).any() for name in ("repeated", "stray"))
        and ((tallies["cause"] >= 0) & (tallies["cause"] < SHARES)).all()
        and abs(int(header["clock"])) <= FAR
    )
