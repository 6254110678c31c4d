"""Keeps enough of each class's samples to show any alert's features before and after, in bounded memory.

Where a change began is known only when its alert comes. So a sample is kept with a chance that falls with its
distance from the nearer end of its class's epoch. A stretch that touches an end then holds a uniform sample.
"""

from collections import defaultdict
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cdm.arrays import Floats
from cdm.method import Method
from worker.backtest.distributions import Distribution, distribution
from worker.backtest.reference import TrainingSet
from worker.backtest.stretch import Stretch
from worker.backtest.tally import LEARNING, Steps
from worker.reading.shape import Shape
from worker.records.limits import MAX_CLASSES
from worker.wire.alerts import Alert

SAMPLE_SIZE = 1000  # of a stretch; it is halved whenever the kept rows would pass MOST_BYTES
MOST_BYTES = 24 * 2**20
MOST_ALERTS = 2000
FEATURES = 3  # of an alert
_MOST_TEXTS = 50_000

_TAG = np.dtype([("owner", "i8"), ("number", "i8"), ("offset", "i8"), ("lot", "f4"), ("learning", "?")])


@dataclass(frozen=True)
class Evidence:
    """What one alert's moved features looked like."""

    before: int  # the samples on either side, of which the distributions may show a part
    after: int
    of_reference: bool  # whether those before are the reference's, or all since the last alert
    features: dict[str, Distribution]


@dataclass
class _Epoch:
    number: int = 0
    start: int = 0  # its first sample
    reference_end: int | None = None  # None if the reference is the samples that came while learning
    suspected: int = 0  # where its last stretch of confirming began


@dataclass
class _Pool:
    tags: list[NDArray[Any]]
    rows: list[Floats]

    def whole(self) -> tuple[NDArray[Any], Floats]:
        if len(self.tags) > 1:
            self.tags, self.rows = [np.concatenate(self.tags)], [np.concatenate(self.rows)]
        return self.tags[0], self.rows[0]


class EvidenceKeeper:
    def __init__(self, method: Method, training: TrainingSet) -> None:
        self.evidence: dict[str, Evidence] = {}  # by the alert's id
        self.bytes = 0
        self._method, self._training = method, training
        self._pools: dict[Shape, _Pool] = defaultdict(lambda: _Pool([], []))
        self._epochs: dict[int, _Epoch] = defaultdict(_Epoch)
        self._texts: dict[float, str] = {}
        self._sample_size: float = SAMPLE_SIZE
        self._lots = np.random.default_rng(0)

    def add(self, partition: int, stretch: Stretch, steps: Steps, chosen: NDArray[np.bool_]) -> None:
        """Only the `chosen` samples are looked at."""
        if len(self.evidence) >= MOST_ALERTS:
            return
        trace, tags = stretch.trace, np.empty(len(chosen), _TAG)
        tags["owner"], tags["number"] = partition * MAX_CLASSES + trace.classes, steps.numbers
        tags["offset"], tags["learning"] = trace.offsets, trace.phases == LEARNING
        tags["lot"] = self._lots.random(len(tags))
        self._texts.update(stretch.texts)
        by_shape = defaultdict(list)
        for index, shape in stretch.shapes.items():
            by_shape[shape].append(index)
        for shape, indices in by_shape.items():
            own = chosen & np.isin(trace.classes, indices)
            rows = np.lib.stride_tricks.sliding_window_view(stretch.values, shape.width)[stretch.starts[own]]
            self._pools[shape].tags.append(tags[own])
            self._pools[shape].rows.append(rows)
            self.bytes += rows.nbytes + len(rows) * _TAG.itemsize
        for at in np.flatnonzero(chosen & (steps.suspected | steps.alerted)).tolist():
            owner, number = int(tags["owner"][at]), int(steps.numbers[at])
            if steps.suspected[at]:
                self._epochs[owner].suspected = number
            if steps.alerted[at] and len(self.evidence) < MOST_ALERTS:
                self._explain(stretch.alerts[at], owner, number, stretch.shapes[trace.classes[at]])
        if self.bytes > 2 * MOST_BYTES or len(self._texts) > 2 * _MOST_TEXTS:
            self._thin()

    def _explain(self, alert: Alert, owner: int, last: int, shape: Shape) -> None:
        tags, rows = self._pools[shape].whole()
        epoch, method = self._epochs[owner], self._method
        own = np.flatnonzero(tags["owner"] == owner)
        own = own[(tags["number"][own] >= epoch.start) & (tags["number"][own] <= last)]
        tags = tags[own]

        def sample(start: int, end: int) -> tuple[Floats, int]:
            inside = (tags["number"] >= start) & (tags["number"] < end)
            return rows[own[inside & (tags["lot"] * (end - start) < self._sample_size)]], end - start

        onset = int(tags["number"][tags["offset"] >= alert.since_offset].min(initial=last))
        if method.confirms:  # the change may seem older, but these are the samples that were judged
            onset = epoch.suspected
        elif method.stride != "auto":  # one offset may hold many samples
            onset = max(onset, last - alert.since_samples * method.stride + 1)
        end = epoch.reference_end or int(tags["number"][tags["learning"]].max(initial=-1)) + 1
        # A window judges a change against the reference alone. A pushed one opens an epoch that was not seen.
        of_reference = method.confirms and alert.epoch == epoch.number and epoch.start < end <= onset
        before, earlier = sample(epoch.start, end if of_reference else onset)
        after, later = sample(onset, last + 1)
        if not alert.epoch and (supplied := self._training.classes.get(alert.label)) is not None:
            before, earlier, of_reference = (
                shape.align(self._training.names, supplied)[0],
                len(supplied),
                True,
            )
        columns = {name: j for j, name in enumerate(shape.names or map(str, range(shape.width)))}
        names = [name for name in dict.fromkeys(change.name for change in alert.features) if name in columns]
        features = {
            name: distribution(before[:, columns[name]], after[:, columns[name]], self._texts)
            for name in names[:FEATURES]
        }
        self.evidence[alert.id] = Evidence(earlier, later, of_reference, features)
        # What confirmed a change is the next reference.
        start = onset if method.confirms and method.after_drift == "relearn" else last + 1
        self._epochs[owner] = _Epoch(alert.epoch + 1, start, last + 1 if start <= last else None)

    def _thin(self) -> None:
        pools = [(pool, *pool.whole()) for pool in self._pools.values()]
        odds = [self._odds(tags) for _, tags, _ in pools]
        sizes = [rows.itemsize * rows.shape[1] + _TAG.itemsize for _, _, rows in pools]
        while True:
            kept = [each < self._sample_size for each in odds]
            self.bytes = sum(int(each.sum()) * size for each, size in zip(kept, sizes, strict=True))
            if self.bytes <= MOST_BYTES:
                break
            self._sample_size /= 2
        for (pool, tags, rows), chosen in zip(pools, kept, strict=True):
            pool.tags, pool.rows = [tags[chosen]], [rows[chosen]]
        if len(self._texts) > _MOST_TEXTS:
            self._forget_texts()

    def _odds(self, tags: NDArray[Any]) -> Floats:
        """The least sample size under which each is kept."""
        owners, owner = np.unique(tags["owner"], return_inverse=True)
        lasts = np.zeros(len(owners), np.int64)
        np.maximum.at(lasts, owner, tags["number"])
        starts = np.array([self._epochs[each].start for each in owners.tolist()], np.int64)
        distances = 1 + np.minimum(lasts[owner] - tags["number"], tags["number"] - starts[owner])
        return np.where(distances > 0, tags["lot"] * distances, np.inf)

    def _forget_texts(self) -> None:
        """Keeps those of the commonest categories. A column of ids would otherwise fill the memory."""
        values = np.concatenate([pool.rows[0].ravel() for pool in self._pools.values()])
        codes, counts = np.unique(values[np.isin(values, list(self._texts))], return_counts=True)
        commonest = codes[np.argsort(-counts, kind="stable")[:_MOST_TEXTS]]
        self._texts = {code: self._texts[code] for code in commonest.tolist()}
