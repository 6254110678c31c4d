"""The charts of one replay: the model's error, the class shares, the alerts, and each class's change."""

from collections.abc import Iterable, Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

from cdm.arrays import Floats
from cdm.drift import KINDS, Kind
from worker.backtest.curves import Curve
from worker.backtest.report.chart import (
    CROWD,
    Chart,
    Layer,
    Level,
    Pin,
    level,
    percent_scale,
    rates,
    steps,
    ticks,
)
from worker.backtest.report.placement import Placement
from worker.backtest.result import ClassResult, ReplayResult, Result
from worker.backtest.truth import Detection
from worker.wire.alerts import Alert

_HEADROOM = 1.15
_SHARE_CHARTS = 6
# A rare class has no sample in some buckets, and is drawn across this many. A longer silence shows as a gap.
_BRIDGED = 6
_PIN_WIDTH = 18
_FEWEST_STEPS, _MOST_STEPS = 25, 120


class ReplayCharts:
    def __init__(self, result: Result, replay: ReplayResult) -> None:
        self._result, self._replay, self._settings = result, replay, result.plan.settings
        self._placement = Placement(replay.curves, "offset" if result.is_topic else "row")
        self.axis = axis = self._placement.axis
        self._totals = [(p, total) for p, curves in replay.curves.items() if (total := curves.curve())]
        # Steps of one window each even out the cycle that the window was chosen to cover.
        window = self._settings.method.window_ms if axis.is_dated else 0
        windows = round((axis.last - axis.first) / window) if window else _MOST_STEPS
        self._steps = min(max(windows, _FEWEST_STEPS), _MOST_STEPS)

    def model_error(self) -> Chart | None:
        """The error rate over all classes, against the target. None without predictions."""
        parts = [(p, total.wrong, total.predicted) for p, total in self._totals]
        marks = self._ticks(alert for alert in self._replay.alerts if alert.kind == "budget")
        return self._rate_chart("The model's error rate", "errors", parts, marks, self._settings.error_target)

    def class_shares(self) -> Iterator[tuple[str, Chart]]:
        """A chart for each of a few classes: first those that a `shares` alert names, then the commonest."""
        alerts = [alert for alert in self._replay.alerts if alert.detector == "shares"]
        labels = [label for label, _ in self._replay.model.label_counts.most_common()]
        if len(labels) == 2 and not self._result.plan.only:  # the commoner class is the rest of the samples
            labels, named = labels[1:], {labels[1]: alerts}
        else:
            named = {a.label: [each for each in alerts if each.label == a.label] for a in alerts}
        shown = sorted(filter(self._result.plan.covers, labels), key=lambda label: label not in named)
        for label in shown[:_SHARE_CHARTS] if len(self._replay.model.label_counts) > 1 else ():
            own = {
                c.partition: c.curve.seen for c in self._replay.classes if c.status.label == label and c.curve
            }
            parts = [(p, own.get(p, 0 * total.seen), total.seen) for p, total in self._totals]
            marks = self._ticks(named.get(label, ()))
            if own and (chart := self._rate_chart(f"Share of class {label}", "share", parts, marks)):
                yield label, chart

    def timeline(self, alerts: Sequence[Alert], with_pins: bool) -> Iterator[Chart]:
        """A lane for each kind of alert that the settings turn on. `alerts` are numbered from 1."""
        for kind in self._result.plan.kinds:
            places = self._places((a, n) for n, a in enumerate(alerts, 1) if a.kind == kind)
            pins = _pins(kind, places) if with_pins and len(places) <= CROWD else []
            layers = [self._known_changes(), ticks(kind, [x for x, _ in places])]
            yield Chart(f"{kind} alerts", layers, [Level(0.5, kind)], pins)

    def detections(self, detections: Iterable[Detection], colour: str) -> Chart:
        places = (self._placement.x_of_offset(each.partition, each.offset) for each in detections)
        return Chart("Alerts", [self._known_changes(), ticks(colour, [x for x in places if x is not None])])

    def class_change(self, found: ClassResult) -> Chart | None:
        """How far a class was from its reference, against the level at which it alerts.

        With a window or `min_shift`, that is each window's largest shift. Otherwise it is the statistic as a
        multiple of its threshold.
        """
        if (curve := found.curve) is None:
            return None
        method, edges = self._settings.method, self._placement.edges[found.partition]
        if method.confirms:
            values, limit = _window_shifts(curve), method.min_shift if method.alert_on == "any" else 0
        else:
            values, limit = _bridged(np.where(curve.peaks > 0, curve.peaks, np.nan), curve, _BRIDGED), 1
        top = _HEADROOM * max(limit, np.nan_to_num(values).max()) or 1.0
        idle = {"learning": curve.phases["learning"], "waiting": curve.phases["held"]}
        if method.confirms:
            idle["waiting"] = idle["waiting"] | (curve.phases["confirming"] & np.isnan(values))
        layers = [
            *(steps("area", name, edges, _band(mask, curve), 1) for name, mask in idle.items()),
            steps("area", "change", edges, values, top),
            *([level(limit, top)] if limit else []),
            self._known_changes(found),
            *self._ticks(alert for alert in found.alerts if alert.detector != "errors"),
        ]
        marked = limit or top / _HEADROOM
        labels = [Level(0, "0"), Level(marked / top, f"{100 * marked:.3g}%" if method.confirms else "alert")]
        return Chart(f"Change in class {found.status.label}", layers, labels)

    def class_error(self, found: ClassResult) -> Chart | None:
        parts = [(found.partition, found.curve.wrong, found.curve.predicted)] if found.curve else []
        marks = self._ticks(alert for alert in found.alerts if alert.detector == "errors")
        return self._rate_chart(f"Error rate of class {found.status.label}", "errors", parts, marks)

    def _rate_chart(
        self,
        name: str,
        colour: str,
        parts: list[tuple[int, Floats, Floats]],
        marks: list[Layer],
        target: float | None = None,
    ) -> Chart | None:
        """`parts` has a partition with its buckets' hits and counts. None if nothing was counted."""
        if not any(counts.any() for _, _, counts in parts):
            return None
        edges = self._placement.edges
        columns = [((edges[p][:-1] + edges[p][1:]) / 2, hits, counts) for p, hits, counts in parts]
        xs, hits, counts = np.concatenate(columns, axis=1)
        cuts, values = rates(xs, hits, counts, self._steps)
        top, labels = percent_scale(values.max(), target)
        line = [] if target is None else [level(target, top)]
        return Chart(name, [steps("area", colour, cuts, values, top), *line, *marks], labels)

    def _places(self, numbered: Iterable[tuple[Alert, int]]) -> list[tuple[float, int]]:
        return [(x, n) for alert, n in numbered if (x := self._placement.x_of_alert(alert)) is not None]

    def _ticks(self, alerts: Iterable[Alert]) -> list[Layer]:
        """Lines at the alerts. A crowd of them would hide the chart, and is left to the timeline."""
        places: dict[Kind, list[float]] = {kind: [] for kind in KINDS}
        for alert in alerts:
            places[alert.kind] += [x for x, _ in self._places([(alert, 0)])]
        return [ticks(kind, xs) for kind, xs in places.items() if len(xs) <= CROWD]

    def _known_changes(self, found: ClassResult | None = None) -> Layer:
        xs = []
        for change in self._result.changes:
            starts = (
                {found.partition: change.start_for(found.partition, found.status.label)}
                if found
                else change.starts
            )
            places = [self._placement.x_of_offset(p, at) for p, at in starts.items() if at is not None]
            xs += sorted(x for x in places if x is not None)[:1]
        return ticks("known", xs[:CROWD])


def _pins(kind: Kind, places: list[tuple[float, int]]) -> list[Pin]:
    """An alert whose pin would cover the one before keeps only its line."""
    pins: list[Pin] = []
    for x, number in places:
        if not pins or abs(x - pins[-1].x) >= _PIN_WIDTH:
            pins.append(Pin(x, number, kind))
    return pins


def _window_shifts(curve: Curve) -> Floats:
    """For each bucket, the shift of its window. NaN outside windows, and in one that is still open."""
    ends = np.flatnonzero(curve.shifts > 0)
    shifts: Floats = np.append(curve.shifts[ends], np.nan)[
        np.searchsorted(ends, np.arange(len(curve.shifts)))
    ]
    return shifts * _band(curve.phases["confirming"] | (curve.shifts > 0), curve)


def _band(mask: NDArray[np.bool_], curve: Curve) -> Floats:
    """1 where `mask` holds and NaN elsewhere. A bucket without samples is like the one before it."""
    return _bridged(np.where(mask, 1.0, np.nan), curve, len(mask))


def _bridged(values: Floats, curve: Curve, most: int) -> Floats:
    """Repeats a value over at most `most` following empty buckets, up to the class's last sample."""
    buckets = np.arange(len(values))
    previous = np.maximum.accumulate(np.where(curve.seen > 0, buckets, 0))
    return np.where((buckets - previous <= most) & (buckets <= previous[-1]), values[previous], np.nan)
