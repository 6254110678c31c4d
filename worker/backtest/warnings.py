"""A backtest's warnings: reasons to distrust the result or to change a setting, the most serious first."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator

from cdm.class_warnings import HEADINGS
from cdm.wording import quoted, spoken_time
from worker.backtest.result import ClassResult, ReplayResult, Result
from worker.backtest.wording import count, percent, place
from worker.clients.status import SPREAD
from worker.tables.header import listed

# If less than this share of the samples was monitored, a lack of alerts proves little.
BLIND = 0.5
_NAMED = 6


def warnings(result: Result) -> list[str]:
    misconfigurations = [each.text for each in result.misconfigurations]
    if not result.samples:
        return [*misconfigurations, "no labelled sample is in the range", *_absent(result), *_skipped(result)]
    kinds = (
        _absent,
        _blind,
        _model,
        _broken,
        _stopped,
        _spread,
        _class_warnings,
        _unpredicted,
        _idle,
        _skipped,
    )
    return [*misconfigurations, *(warning for kind in kinds for warning in kind(result))]


def failure(result: Result) -> str | None:
    """The error to exit with if the history had records but none could be monitored; otherwise None."""
    skipped = result.skipped
    if not result.samples and not result.plan.only and (skipped.dead_letters or skipped.unlabelled):
        return f"no {result.unit} could be used"
    if _is_misread(result) and not any(replay.coverage.monitored for replay in result.replays):
        return "no sample could be monitored"
    return None


def is_blind(replay: ReplayResult) -> bool:
    return replay.monitored_share < BLIND


def heading(kind: str) -> str:
    return HEADINGS.get(kind, "warning")


def _is_misread(result: Result) -> bool:
    return any(each.affects_most for each in result.misconfigurations)


def _labels(classes: Iterable[ClassResult]) -> list[str]:
    return list(dict.fromkeys(found.status.label for found in classes))


def _some(labels: list[str]) -> str:
    return listed([quoted(label) for label in labels], _NAMED)


def _each_replay(result: Result) -> Iterator[tuple[str, ReplayResult]]:
    for replay in result.replays:
        yield f"at ARL0 {replay.arl0:,.0f}, " if len(result.replays) > 1 else "", replay


def _absent(result: Result) -> Iterator[str]:
    if absent := sorted(result.plan.only - result.labels):
        yield f"--only: no sample has the label {_some(absent)}"


def _blind(result: Result) -> Iterator[str]:
    for at, replay in _each_replay(result):
        if is_blind(replay) and not _is_misread(result):
            share = f"only {percent(replay.monitored_share)} of the" if replay.monitored_share else "no"
            verdict = "a change may go unseen" if replay.alerts else "the lack of alerts proves nothing"
            yield f"{at}{share} samples were monitored, so {verdict}; {_remedy_for_blindness(result, replay)}"


def _remedy_for_blindness(result: Result, replay: ReplayResult) -> str:
    coverage, settings = replay.coverage, result.plan.settings
    most = max(coverage.learning, coverage.held, coverage.skipped)
    if most == coverage.held:
        return "a held class waits for a reference: try --after-drift relearn"
    if most == coverage.skipped and settings.alert_on == "errors" and settings.stride == 1:
        return "--alert-on errors watches only those with a prediction"
    if settings.stride != 1:
        return "a stride leaves most of them out: `cdm tune` finds a --window to use instead"
    if len(replay.alerts) > len(replay.classes):
        return "each alert is followed by learning: `cdm tune` finds settings that raise fewer"
    less = "a shorter --window" if settings.window else "a smaller --reference-size"
    return f"learning takes most of the history: give it a --reference, {less} or more history"


def _model(result: Result) -> Iterator[str]:
    if status := result.replays[0].model.status:
        yield from status.warnings.values()


def _broken(result: Result) -> Iterator[str]:
    classes = [found for found in result.replays[0].classes if found.status.broken]
    if names := list(dict.fromkeys(feature.name for found in classes for feature in found.status.broken)):
        where = _some(_labels(classes))
        yield f"{count(len(names), 'feature')} still broken at the end ({_some(names)}), in {where}"


def _stopped(result: Result) -> Iterator[str]:
    classes = result.replays[0].classes
    going = set(_labels(found for found in classes if not found.stopped))
    stopped = sorted((c for c in classes if c.status.label not in going), key=lambda c: -c.status.seen)
    stopped = list({found.status.label: found for found in stopped}.values())
    for found in stopped[:_NAMED]:
        where, time = place(result, found.partition, found.tally.arrivals.last), found.status.last_seen
        where += "" if time is None else f" ({spoken_time(time)})"
        remedy = "" if "shares" in result.plan.kinds else "; --share-change alerts when a class stops"
        yield f"class {quoted(found.status.label)} stopped at {where}{remedy}"
    if rest := _labels(stopped[_NAMED:]):
        yield f"{count(len(rest), 'other class')} stopped too ({_some(rest)})"


def _spread(result: Result) -> Iterator[str]:
    homes = Counter(found.status.label for found in result.replays[0].classes)
    if labels := [label for label, partitions in homes.items() if partitions > 1]:
        yield f"{count(len(labels), 'class')} ({_some(labels)}) {SPREAD}"


def _class_warnings(result: Result) -> Iterator[str]:
    """The classes' own warnings, merged into one line for each kind."""
    kinds: dict[str, dict[str, str]] = defaultdict(dict)
    said = {each.text for each in result.misconfigurations}
    for found in (found for replay in result.replays for found in replay.classes):
        for kind, text in found.warnings.items():
            if text not in said:
                kinds[kind].setdefault(found.status.label, text)
    for kind, texts in kinds.items():
        words = (kind == "unwatched" and _unwatched(result)) or _causes(heading(kind), texts)
        words += _other_fields(result) if kind == "no_predictions" else ""
        yield f"{heading(kind)} in {count(len(texts), 'class')} ({_some(list(texts))}): {words}"


def _causes(name: str, texts: dict[str, str]) -> str:
    """Lists each distinct remedy in the classes' warnings once, with the details of its first class."""
    remedies: dict[str, str] = {}
    differ = len(set(texts.values())) > 1
    for label, text in texts.items():
        parts = re.fullmatch(r"(?: \((.*)\))?: (.*)", text.removeprefix(name), re.DOTALL)
        detail, remedy = parts.groups() if parts else (None, text)
        whose = f"in {quoted(label)}, " if differ else ""
        remedies.setdefault(remedy, f"{whose}{detail}: {remedy}" if detail else f"{whose}{remedy}")
    return "; ".join(list(remedies.values())[:_NAMED])


def _other_fields(result: Result) -> str:
    others = [name for name in result.fields if name != result.plan.settings.prediction_field]
    return f". The rows' other fields are: {listed(others)}" if others else ""


def _unwatched(result: Result) -> str | None:
    """Counts the unwatched features without naming them, because they differ from one epoch to the next."""
    worst = max((found.status for found in result.replays[0].classes), key=lambda s: s.unwatched_features)
    if not worst.unwatched_features:
        return None
    return (
        f"{worst.unwatched_features:,} of {worst.width:,} features are unwatched at any one time; "
        "--detector combined watches them all, and --detector ranks also finds small changes"
    )


def _unpredicted(result: Result) -> Iterator[str]:
    field, model = result.plan.settings.prediction_field, result.replays[0].model
    if field and model.samples and not model.predicted and not result.is_topic:  # processors check a topic
        yield f"no sample has a prediction, so no error was watched: check --prediction-field {field!r}"


def _idle(result: Result) -> Iterator[str]:
    for at, replay in _each_replay(result):
        if learning := [c.status for c in replay.classes if c.status.phase == "learning"]:
            shares = {status.label: f"{quoted(status.label)} at {status.progress:.0%}" for status in learning}
            some = listed(list(shares.values()), _NAMED)
            yield f"{at}{count(len(shares), 'class')} still learning at the end ({some})"
        if held := _labels(c for c in replay.classes if c.status.phase == "held"):
            yield f"{at}{count(len(held), 'class')} held since an alert ({_some(held)})"
    monitored = (found for replay in result.replays for found in replay.classes if found.monitored)
    never = result.labels - set(_labels(monitored))
    learners = (found for found in result.replays[0].classes if found.status.phase == "learning")
    if stuck := [found for found in learners if found.status.label in never]:
        labels = _labels(stuck)
        stride, method = max(found.status.stride for found in stuck), result.plan.settings.method
        thinned = f" at stride {stride:,}" if stride > 1 else ""
        window = f", and a window of {method.window}" if method.window else ""
        yield (
            f"{count(len(labels), 'class')} never monitored ({_some(labels)}): learning takes "
            f"{stride * method.reference_size:,} samples of a class{thinned}{window}; "
            "see --reference and --reference-size"
        )


def _skipped(result: Result) -> Iterator[str]:
    skipped = result.skipped
    for reason, number in skipped.dead_letters.most_common():
        first = skipped.first_letters[reason]
        example = f"the first at {first.partition}:{first.offset}: {first.detail}"
        yield f"{count(number, 'dead letter')} for {reason}, {example}"
    if skipped.unlabelled and not result.samples and result.plan.settings.unlabelled == "skip":
        yield f"{count(skipped.unlabelled, 'sample')} skipped for having no label"
    if skipped.unknown_features:
        yield f"{count(skipped.unknown_features, 'value')} ignored: their class has no such feature"
