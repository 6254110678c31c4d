"""The sentences that open the report, for a reader who does not know the method."""

from collections import Counter
from collections.abc import Iterator

from cdm.drift import KINDS
from cdm.labels import is_unlabelled_key
from cdm.wording import quoted_names, spoken_time
from worker.backtest.result import ReplayResult, Result
from worker.backtest.warnings import is_blind
from worker.backtest.wording import count, how_often, percent, times, why_no_errors
from worker.wire.alerts import Alert

_DAY_MS = 86_400_000
_WATCHED = {"budget": "an error budget", "shares": "the class shares", "break": "broken features"}


def what_happened(result: Result) -> list[str]:
    """A short paragraph on the history, one on the model, and one for each kind of alert that came."""
    if not result.samples:
        return ["The history has no sample that could be monitored."]
    replay = result.replays[0]
    alerts = {kind: [alert for alert in replay.alerts if alert.kind == kind] for kind in KINDS}
    paragraphs = [
        " ".join(_overview(result, replay)),
        " ".join(_model(result, replay)),
        *_breaks(alerts["break"]),
        " ".join(_shares(alerts["shares"])),
        " ".join(_drifts(alerts["drift"])),
    ]
    if unwatched := [what for kind, what in _WATCHED.items() if kind not in result.plan.kinds]:
        listed = " or ".join(filter(None, [", ".join(unwatched[:-1]), unwatched[-1]]))
        paragraphs.append(f"These settings do not watch {listed}; “cdm tune” chooses settings that do.")
    return list(filter(None, paragraphs))


def _overview(result: Result, replay: ReplayResult) -> Iterator[str]:
    span = ""
    if replay.span:
        first, last = replay.span
        unit = _DAY_MS if last - first > 7 * _DAY_MS else 1
        span = f" from {spoken_time(first // unit * unit)} to {spoken_time(last // unit * unit)}"
    raised = count(len(replay.alerts), "alert") if replay.alerts else "no alert"
    yield f"Over these {count(result.samples, 'sample')}{span}, the monitor would have raised {raised}."
    if is_blind(replay):
        yield f"It monitored only {percent(replay.monitored_share)} of them, so it may have missed changes."


def _model(result: Result, replay: ReplayResult) -> Iterator[str]:
    model, settings = replay.model, result.plan.settings
    if model.error_rate is None:
        yield f"The model's error rate is unknown, because {why_no_errors(result)}."
        return
    target = f", against a target of {100 * (settings.error_target or 0):g}%" if settings.error_budget else ""
    yield f"The model got {percent(model.error_rate)} of its predictions wrong{target}."
    if settings.error_budget:
        budget = f"its budget of {settings.error_budget:,g} errors beyond the target"
        if model.budgets_spent:
            yield f"It spent {budget} {how_often(replay, model.budgets_spent)}."
            yield "A spent budget is the signal to retrain."
        else:
            yield f"It never spent {budget}, so its errors gave no reason to retrain."


def _breaks(alerts: list[Alert]) -> Iterator[str]:
    if alerts:
        yield (
            f"A feature broke {times(len(alerts))} ({_commonest_features(alerts)}): its values suddenly "
            "became blank, stuck or unlike any before. That calls for a look at the pipeline, not retraining."
        )


def _shares(alerts: list[Alert]) -> Iterator[str]:
    for detector, what in ("shares", "classes"), ("predicted-shares", "the classes that the model predicts"):
        if own := [alert for alert in alerts if alert.detector == detector]:
            yield f"The mix of {what} changed {times(len(own))} ({_commonest_classes(own)})."


def _drifts(alerts: list[Alert]) -> Iterator[str]:
    if moved := [alert for alert in alerts if alert.detector != "errors"]:
        yield (
            f"The data of a class drifted {times(len(moved))} ({_commonest_classes(moved)}). "
            f"What changed most was {_commonest_features(moved)}."
        )
    if worse := [alert for alert in alerts if alert.detector == "errors"]:
        yield f"The error rate of a class rose {times(len(worse))} ({_commonest_classes(worse)})."


def _commonest_classes(alerts: list[Alert]) -> str:
    labels = [label for label, _ in Counter(alert.label for alert in alerts).most_common()]
    noun = "" if all(map(is_unlabelled_key, labels)) else "class " if len(labels) == 1 else "classes "
    return noun + quoted_names(labels)


def _commonest_features(alerts: list[Alert]) -> str:
    firsts = Counter(alert.features[0].name for alert in alerts if alert.features)
    return quoted_names([name for name, _ in firsts.most_common()])
