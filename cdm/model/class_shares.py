"""Watches the shares of the classes in one column, the labels or the predictions."""

from collections.abc import Collection
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from cdm.arrays import Ints
from cdm.drift import Drift
from cdm.engine.arena import WINDOW
from cdm.method import Method
from cdm.model import share_test, summaries
from cdm.model.share_test import CLASS, FINDING, NO_ALERT, RULE, TOTALS, UNTRACKED
from cdm.model.status import ClassShare
from cdm.model_settings import ModelSettings
from cdm.samples import ABSENT, LabelColumn, Outcomes
from cdm.times import NO_TIME

MAX_CLASSES = 10_000
# A window of event time is stuck if it has this many samples and its clock has not moved.
_STUCK = 1000


@dataclass(slots=True)
class SharesState:
    """The arrays of `share_test` as bytes, with the label of each class."""

    labels: list[str] = field(default_factory=list)
    classes: bytes = b""
    totals: bytes = bytes(TOTALS.itemsize)
    clock: bytes = bytes(WINDOW.itemsize)


class ClassShares:
    def __init__(self, settings: ModelSettings, state: SharesState, *, of_predictions: bool) -> None:
        """Raises ValueError if the state is damaged."""
        method = Method(window=settings.window)
        rule = (settings.share_change or 0, settings.arl0, method.window_ms, method.window_samples)
        self._rule, self._of_predictions = np.array([rule], RULE), of_predictions
        self._slots = {label: slot for slot, label in enumerate(state.labels)}
        self._classes, self._totals, self._clock = (
            np.frombuffer(data, kind).copy()
            for data, kind in ((state.classes, CLASS), (state.totals, TOTALS), (state.clock, WINDOW))
        )
        sizes = {len(self._slots), len(self._classes), *self._totals["classes"].tolist()}
        if len(sizes) > 1 or (len(self._totals), len(self._clock)) != (1, 1):
            raise ValueError("the counts of the class shares do not match their labels")

    def state(self) -> SharesState:
        arrays = (self._classes, self._totals, self._clock)
        return SharesState(list(self._slots), *(array.tobytes() for array in arrays))

    def update(self, column: LabelColumn, outcomes: Outcomes) -> list[Drift]:
        slots, finding = self._slots_of(column), np.zeros(1, FINDING)
        # numba would compile the test a second time for an array that is read-only or has strides.
        places = (np.require(a, np.int64, ["C", "W"]) for a in (outcomes.positions, outcomes.all_times()))
        arguments = (
            slots,
            *places,
            self._classes,
            self._totals[0],
            self._clock[0],
            self._rule[0],
            finding[0],
        )
        alerts, at = [], 0
        while at < len(slots):
            at = share_test.count_labels(at, *arguments)
            if finding["what"] != NO_ALERT:
                alerts.append(self._alert(finding[0], at - 1, outcomes))
        return alerts

    def relearn(self) -> None:
        """Starts a new reference with the next sample."""
        share_test.forget_reference(self._classes, self._totals[0], self._clock[0])

    def forget(self, labels: Collection[str]) -> None:
        """Drops these classes. The others' shares change with that, so they learn a new reference."""
        kept = {label: slot for label, slot in self._slots.items() if label not in labels}
        if len(kept) < len(self._slots):
            self.relearn()
            self._classes = self._classes[list(kept.values())]
            self._slots = {label: slot for slot, label in enumerate(kept)}
            self._totals["classes"], self._totals["untracked"] = len(kept), 0
            self._totals["recent"] = self._classes["recent"].sum()

    @property
    def has_too_many_classes(self) -> bool:
        totals = self._totals[0]
        return bool(totals["untracked"] and totals["samples"] - totals["untracked"] < MAX_CLASSES)

    @property
    def lacks_times(self) -> bool:
        is_timed = self._rule["factor"][0] and self._rule["window_ms"][0]
        return bool(is_timed and self._totals["block"][0] >= _STUCK and not self._clock["elapsed"][0])

    def shares(self) -> tuple[ClassShare, ...]:
        classes, totals = self._classes, self._totals[0]
        recent = (classes["recent"] + classes["block"]) / max(totals["recent"] + totals["block"], 1)
        reference = classes["reference"]
        columns = (one.tolist() for one in (classes["samples"], recent, reference["own"], reference["all"]))
        shares = [
            ClassShare(label, samples, share, own / total if total and self._rule["factor"][0] else None)
            for label, samples, share, own, total in zip(self._slots, *columns, strict=True)
        ]
        return tuple(sorted(shares, key=lambda one: (-one.share, one.label)))

    def _slots_of(self, column: LabelColumn) -> Ints:
        """New classes take their slots in the order in which they come, which no batching changes."""
        slots = column.lookup([self._slots.get(name, UNTRACKED) for name in column.names])
        if len(self._slots) == MAX_CLASSES or not (unknown := slots == UNTRACKED).any():
            return slots
        new = list(dict.fromkeys(column.codes[unknown].tolist()))[: MAX_CLASSES - len(self._slots)]
        self._slots |= {column.names[code]: slot for slot, code in enumerate(new, len(self._slots))}
        self._classes = np.concatenate([self._classes, np.zeros(len(new), CLASS)])
        return column.lookup([self._slots.get(name, UNTRACKED) for name in column.names], ABSENT)

    def _alert(self, finding: np.void, index: int, outcomes: Outcomes) -> Drift:
        fields: Any = finding.item()
        what, slot, statistic, threshold, before, after, (number, position, time) = fields
        label, samples = list(self._slots)[slot], int(self._totals["samples"][0]) - number
        since = None if time == NO_TIME else time
        self._totals["alerts"] += 1
        return Drift(
            kind="shares",
            detector="predicted-shares" if self._of_predictions else "shares",
            index=index,
            label=label,
            epoch=int(self._totals["alerts"][0]) - 1,
            samples=samples,
            statistic=round(statistic, 4),
            threshold=round(threshold, 4),
            since_samples=samples,
            since_position=position,
            since_timestamp=since,
            model_version=outcomes.versions[index] if outcomes.versions else None,
            summary=summaries.share_changed(
                label,
                before,
                after,
                summaries.since_when(since, samples),
                is_new=what == share_test.NEW,
                of_predictions=self._of_predictions,
            ),
        )
