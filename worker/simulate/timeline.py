"""Lays a history out for a simulation: its order, the first model's rows, the steps and the labels' delay."""

import dataclasses
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from cdm.arrays import Floats, Ints
from cdm.durations import spoken
from cdm.samples import SampleBatch
from cdm.times import NO_TIME
from worker.errors import UserError
from worker.simulate.loop import Timeline
from worker.tune.allowance import read_alert_every

STEPS = 160
MOST_STEPS = 2000
_FEWEST_ROWS = 100
_MOST_VALUES = 250_000_000
_TRAINING_SHARE, _MOST_TRAINING = 0.1, 10_000


@dataclass(frozen=True)
class Length:
    """The value of a flag that takes a time or a number of rows. Exactly one of the two is set."""

    flag: str
    seconds: float | None
    rows: float | None

    @property
    def amount(self) -> float:
        """The length on its own `axis`."""
        return 1000 * self.seconds if self.seconds else self.rows or 0

    def axis(self, history: SampleBatch) -> Floats:
        """Each sample's place, in milliseconds or in rows."""
        if not self.seconds:
            return np.arange(len(history), dtype=float)
        if history.times is None:
            raise UserError(
                f"{self.flag} is a time, and the history has no times to measure it by: name them with "
                f"--time-field, say how fast the rows come (--rate 48/day), or count in rows "
                f"({self.flag} 5000)"
            )
        return history.times.astype(float)

    def __str__(self) -> str:
        return spoken(self.seconds) if self.seconds else f"{self.rows:,.0f} rows"


def read_length(flag: str, text: str | None, rate: str | None) -> Length | None:
    """Reads a flag's value as `cdm tune` reads `--alert-every`. With `--rate`, a time counts as rows."""
    if text is None or (flag == "--label-delay" and text.strip().rstrip("smhdw") == "0"):
        return None
    try:
        length = read_alert_every(text, rate)
    except UserError as error:
        raise UserError(str(error).replace("--alert-every", flag, 1)) from None
    if length.seconds and length.rate:
        return Length(flag, None, length.seconds * length.rate)
    return Length(flag, length.seconds, length.rows)


def in_time_order(batches: Iterable[SampleBatch], notices: list[str]) -> SampleBatch:
    """The whole history in memory. A sample without a time takes that of the sample before it."""
    parts, values = [], 0
    for batch in batches:
        parts.append(batch)
        if (values := values + batch.rows.size) > _MOST_VALUES:
            raise UserError(f"the history has over {_MOST_VALUES:,} values: shorten it with --from or --to")
    count = sum(map(len, parts))
    if count < _FEWEST_ROWS:
        raise UserError(f"the history has {count} labelled samples, and a simulation needs {_FEWEST_ROWS}")
    history = SampleBatch.join(parts)
    history = dataclasses.replace(
        history, times=_filled(history.all_times()), predictions=None, versions=None
    )
    if history.times is not None and (np.diff(history.times) < 0).any():
        notices.append("the samples were not in time order, and have been sorted")
        history = history.select(np.argsort(history.times, kind="stable"))
    return dataclasses.replace(history, positions=np.arange(count))


def make_timeline(
    history: SampleBatch,
    *,
    training: Length | None = None,
    label_delay: Length | None = None,
    every: Length | None = None,
    steps: int = STEPS,
) -> Timeline:
    """The steps are of equal size, and are also cut wherever a period of `every` ends."""
    count, rows = len(history), min(round(_TRAINING_SHARE * len(history)), _MOST_TRAINING)
    if training:
        axis = training.axis(history)
        rows = int(np.searchsorted(axis, axis[0] + training.amount))
    known = _known_labels(history, label_delay)
    first = int(np.searchsorted(known, rows))
    if rows < 2 or first > count - 2:
        flags = " and ".join(length.flag for length in (training, label_delay) if length)
        raise UserError(
            f"with {flags}, {count:,} samples leave none to fit the first model on or to test it on"
        )
    cuts = np.rint(np.linspace(first, count, steps + 1)).astype(np.int64)
    starts = np.union1d(cuts, period_starts(history, first, every)) if every else np.unique(cuts)
    return Timeline(starts, known[starts[:-1]], rows)


def period_starts(history: SampleBatch, first: int, every: Length) -> Ints:
    """The rows after `first` at which a new period begins."""
    axis = every.axis(history)[first:]
    starts = first + 1 + np.flatnonzero(np.diff((axis - axis[0]) // every.amount))
    if len(starts) > MOST_STEPS:
        raise UserError(f"--every would retrain {len(starts):,} times, and the limit is {MOST_STEPS:,}")
    return starts


def periods_in(history: SampleBatch, first: int, length: Length) -> float:
    """How many times a length fits into the rows from `first` on. A few wild times do not count."""
    low, high = np.quantile(length.axis(history)[first:], [0.005, 0.995])
    return float((high - low) / 0.99 / length.amount)


def _known_labels(history: SampleBatch, delay: Length | None) -> Ints:
    """For each row, how many earlier rows have their label by the time it is predicted."""
    rows = np.arange(len(history))
    if delay is None:
        return rows
    axis = delay.axis(history)
    return np.minimum(np.searchsorted(axis, axis - delay.amount, "right"), rows)


def _filled(times: Ints) -> Ints | None:
    if not (has_time := times != NO_TIME).any():
        return None
    latest = np.maximum.accumulate(np.where(has_time, np.arange(len(times)), has_time.argmax()))
    return times[latest]
