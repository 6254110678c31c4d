"""Keeps enough of each class's samples to show any alert's features before and after, in bounded memory.

The onset of a change is known only when its alert comes. So any run of samples may be needed that starts at
the beginning of the epoch or ends at the latest sample. Each sample gets a uniform random `draw`, and is kept
while draw × distance < sample size, where the distance is to the nearer end of its class's epoch. In any such
run, the samples with draw × length < sample size have then all been kept, and are a uniform sample of it.
"""

from collections import defaultdict
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cdm.arrays import Floats, Ints
from cdm.categories import coded_rows
from cdm.method import Method
from worker.backtest.distributions import Distribution, distribution
from worker.backtest.reference import TrainingSet
from worker.backtest.tally import LEARNING
from worker.backtest.traces import TracedSamples
from worker.reading.shape import Shape
from worker.records.limits import MAX_CLASSES
from worker.wire.alerts import Alert

SAMPLE_SIZE = 1000  # for each side of a change; halved whenever the kept rows would exceed MOST_BYTES
MOST_BYTES = 24 * 2**20
MOST_ALERTS = 2000
FEATURES = 3  # drawn for each alert
_MOST_TEXTS = 50_000

# Stored beside each kept row. `owner` identifies the partition and class, and `number` counts within it.
_TAG = np.dtype([("owner", "i8"), ("number", "i8"), ("offset", "i8"), ("draw", "f4"), ("learning", "?")])


@dataclass(frozen=True)
class Evidence:
    """What one alert's moved features looked like."""

    before: int  # how many samples each side had; the distributions may be drawn from fewer
    after: int
    features: dict[str, Distribution]


@dataclass
class _Epoch:
    number: int = 0
    start: int = 0  # the number of the epoch's first sample
    inherited_end: int = 0  # the end of the samples that the last drift left as the start of the reference


@dataclass
class _Pool:
    """The kept rows of all classes that have the same features."""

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
        self._random = np.random.default_rng(0)

    def add(self, partition: int, traced: TracedSamples, numbers: Ints, chosen: NDArray[np.bool_]) -> None:
        """Keeps the `chosen` samples, and records the evidence for each alert that they raised.

        `numbers` counts each sample within its class.
        """
        if len(self.evidence) >= MOST_ALERTS:
            return
        trace, tags = traced.trace, np.empty(len(chosen), _TAG)
        tags["owner"], tags["number"] = partition * MAX_CLASSES + trace.classes, numbers
        tags["offset"], tags["learning"] = trace.offsets, trace.phases == LEARNING
        tags["draw"] = self._random.random(len(tags))
        self._texts.update(traced.texts)
        by_shape = defaultdict(list)
        for index, shape in traced.shapes.items():
            by_shape[shape].append(index)
        for shape, indices in by_shape.items():
            own = chosen & np.isin(trace.classes, indices)
            rows = np.lib.stride_tricks.sliding_window_view(traced.values, shape.width)[traced.starts[own]]
            self._pools[shape].tags.append(tags[own])
            self._pools[shape].rows.append(rows)
            self.bytes += rows.nbytes + len(rows) * _TAG.itemsize
        for at, alert in traced.alerts.items():
            if chosen[at] and len(self.evidence) < MOST_ALERTS:
                self._explain(
                    alert, int(tags["owner"][at]), int(numbers[at]), traced.shapes[trace.classes[at]]
                )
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
            return rows[own[inside & (tags["draw"] * (end - start) < self._sample_size)]], end - start

        onset = int(tags["number"][tags["offset"] >= alert.since_offset].min(initial=last))
        if method.stride != "auto":  # one offset may hold many samples
            onset = max(onset, last - alert.since_samples * method.stride + 1)
        end = max(epoch.inherited_end, int(tags["number"][tags["learning"]].max(initial=-1)) + 1)
        # A window compares with the reference alone. After a push, the reference is not among the samples.
        of_reference = method.confirms and alert.epoch == epoch.number and epoch.start < end <= onset
        before, earlier = sample(epoch.start, end if of_reference and alert.kind == "drift" else onset)
        after, later = sample(onset, last + 1)
        if not alert.epoch and (supplied := self._training.classes.get(alert.label)) is not None:
            before, earlier = shape.align(self._training.names, supplied)[0], len(supplied)
        before, after = (coded_rows(side, shape.names, method.text, self._texts) for side in (before, after))
        columns = {name: j for j, name in enumerate(shape.names or map(str, range(shape.width)))}
        names = [name for name in dict.fromkeys(change.name for change in alert.features) if name in columns]
        features = {
            name: distribution(before[:, columns[name]], after[:, columns[name]], self._texts)
            for name in names[:FEATURES]
        }
        self.evidence[alert.id] = Evidence(earlier, later, features)
        if alert.kind == "drift":  # a break leaves the reference as it is
            # The samples that confirmed a change become the next reference.
            start = onset if method.confirms and method.after_drift == "relearn" else last + 1
            self._epochs[owner] = _Epoch(alert.epoch + 1, start, last + 1)

    def _thin(self) -> None:
        pools = [(pool, *pool.whole()) for pool in self._pools.values()]
        needed = [self._needed_sizes(tags) for _, tags, _ in pools]
        sizes = [rows.itemsize * rows.shape[1] + _TAG.itemsize for _, _, rows in pools]
        while True:
            kept = [each < self._sample_size for each in needed]
            self.bytes = sum(int(each.sum()) * size for each, size in zip(kept, sizes, strict=True))
            if self.bytes <= MOST_BYTES:
                break
            self._sample_size /= 2
        for (pool, tags, rows), chosen in zip(pools, kept, strict=True):
            pool.tags, pool.rows = [tags[chosen]], [rows[chosen]]
        if len(self._texts) > _MOST_TEXTS:
            self._forget_texts()

    def _needed_sizes(self, tags: NDArray[Any]) -> Floats:
        """For each row, the smallest sample size at which it is still kept."""
        owners, owner = np.unique(tags["owner"], return_inverse=True)
        lasts = np.zeros(len(owners), np.int64)
        np.maximum.at(lasts, owner, tags["number"])
        starts = np.array([self._epochs[each].start for each in owners.tolist()], np.int64)
        distances = 1 + np.minimum(lasts[owner] - tags["number"], tags["number"] - starts[owner])
        return np.where(distances > 0, tags["draw"] * distances, np.inf)

    def _forget_texts(self) -> None:
        """Keeps only the texts of the commonest categories, because a column of ids would fill the memory."""
        values = np.concatenate([pool.rows[0].ravel() for pool in self._pools.values()])
        codes, counts = np.unique(values[np.isin(values, list(self._texts))], return_counts=True)
        commonest = codes[np.argsort(-counts, kind="stable")[:_MOST_TEXTS]]
        self._texts = {code: self._texts[code] for code in commonest.tolist()}
