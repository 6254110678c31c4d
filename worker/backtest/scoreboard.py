"""Compares the ARL0s, the kinds of alert and the baselines, with each other and with the known changes."""

from collections.abc import Iterator
from dataclasses import dataclass

from cdm.drift import Kind
from worker.backtest.result import MODEL_KINDS, ReplayResult, Result
from worker.backtest.truth import Detection, Score, score


@dataclass(frozen=True)
class ScoreRow:
    """One detector with one ARL0."""

    arl0: float
    detector: str
    detections: list[Detection]
    score: Score | None  # None without known changes
    by_chance: str = ""  # how many alerts to expect if nothing had changed; empty where that is unknown
    replay: ReplayResult | None = None  # set in the row of all CDM's alerts
    kind: Kind | None = None  # set in the row of one kind of them


def score_rows(result: Result) -> list[ScoreRow]:
    """For each ARL0: all CDM's alerts, then each kind if several are turned on, then each baseline."""
    return [row for replay in result.replays for row in _rows(result, replay)]


def _rows(result: Result, replay: ReplayResult) -> Iterator[ScoreRow]:
    def scored(detections: list[Detection]) -> tuple[list[Detection], Score | None]:
        return detections, score(detections, result.changes) if result.changes else None

    own = [
        Detection(a.partition, a.offset, "" if a.kind in MODEL_KINDS else a.label, a.kind)
        for a in replay.alerts
    ]
    plan, kinds = result.plan, result.plan.kinds
    # Breaks count towards the bound on drift alerts. The error budget is a cost, so chance does not bound it.
    expected = {"drift": replay.expected_by_chance, "shares": replay.model.samples / replay.arl0}
    is_bound = plan.has_several_parts or plan.settings.method.confirms or len(kinds) > 1
    total = "" if "budget" in kinds else _figure(sum(expected.get(kind, 0) for kind in kinds), is_bound)
    yield ScoreRow(replay.arl0, "CDM", *scored(own), total, replay)
    for kind in kinds if len(kinds) > 1 else ():
        by_chance = _figure(expected[kind], is_bound) if kind in expected else ""
        of_kind = [each for each in own if each.kind == kind]
        yield ScoreRow(replay.arl0, f"CDM {kind}", *scored(of_kind), by_chance, kind=kind)
    for name, detections in replay.baselines.items():
        yield ScoreRow(replay.arl0, name, *scored(detections))


def _figure(expected: float, is_bound: bool) -> str:
    figure = f"{expected:,.0f}" if expected >= 10 else f"{expected:.2g}"
    return f"≤ {figure}" if expected and is_bound else figure
