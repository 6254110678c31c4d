"""Says in words why the settings were chosen, what they find, and what to doubt."""

import math
import statistics
from collections import Counter
from collections.abc import Iterator, Sequence

import numpy as np

from cdm.durations import spoken
from cdm.method import MAX_ARL0, Method
from worker.tune.injection import Finding
from worker.tune.replay import ReplayedAlert
from worker.tune.tuning import Tuning

_MOST_NAMED = 3
# With a larger min_shift, a change of 1σ is not heard of.
_BLUNT = 0.4


def account(tuning: Tuning) -> list[str]:
    """Its lines. They hold users' text as it is."""
    lines = [_history(tuning), *(f"  {notice}" for notice in tuning.notices), "", "Why these settings"]
    lines += [f"  {reason}" for reason in reasons(tuning)]
    if tuning.findings:
        lines += ["", "What they find, of changes injected into one class at a time", *_table(tuning)]
    if found := doubts(tuning):
        lines += ["", *(f"Warning: {text}" for text in found.values())]
    return lines


def _history(tuning: Tuning) -> str:
    sample, budget = tuning.sample, tuning.budget
    over = f", over {budget.say(budget.span)}" if budget.rate else ""
    text = (
        f"{tuning.source}: {_count(sample.total, 'sample')} of {_count(len(sample.labels), 'class')}{over}."
    )
    if sample.is_thinned:
        text += f" The replays hold {len(sample.stream):,} of them, thinned evenly, so counts are estimates."
    return text


def reasons(tuning: Tuning) -> Iterator[str]:
    budget, (method, arl0) = tuning.budget, tuning.choice.candidate
    for kind in dict.fromkeys(tuning.clocks.values()):
        names = [name for name, each in tuning.clocks.items() if each == kind]
        yield f"Left out {_listed(names, most=20)}: {kind}."
    if budget.is_disordered:
        yield "The rows are not in time order, so their times give only the rate."
    if method.reference_size < Method().reference_size and "reference_size" not in tuning.fixed:
        cost = ", at the cost of a higher min_shift" if method.min_shift else ""
        yield f"A reference has {method.reference_size} rows, so that rare classes fill one too{cost}."
    if method.window is None:
        yield "The samples look independent, so they need no window, and any change that is found alerts."
        yield (
            f"An ARL0 of {arl0:,.0f} is a false alert every "
            f"{budget.say(arl0 * budget.every / budget.rows)}, on average."
        )
    else:
        yield from _window(tuning)
    alarms = tuning.replay.alarms
    yield (
        f"Replayed, {tuning.replay.monitored:.0%} of the history is monitored, and it raises "
        f"{_alerts(tuning, alarms)}. One every {budget.say(budget.every)} would be {_amount(budget.alerts)}."
    )
    for (other, other_arl0), outcome in tuning.rivals.items():
        if len(outcome.alarms) > len(alarms):
            setting = f"a window of {other.window}"
            if other.window == method.window:
                setting = f"min_shift {other.min_shift:g}" if other.min_shift else f"ARL0 {other_arl0:,.0f}"
            yield f"With {setting} it raises {_alerts(tuning, outcome.alarms)}."


def _window(tuning: Tuning) -> Iterator[str]:
    budget, method = tuning.budget, tuning.choice.candidate.method
    if tuning.dependence:
        name, amount = tuning.dependence
        yield f"Neighbouring samples are alike (correlation {amount:.2f} in {name!r}), so a window is needed."
    elif "window" not in tuning.fixed:
        yield "With no window, the history raises more alerts than chance explains."
    if tuning.cycles:
        yield f"The data repeats itself every {' and every '.join(map(budget.say, tuning.cycles))}."
    length = spoken(method.window_ms / 1000)
    if method.window_samples:
        length = (
            f"{method.window:,} of the class's samples (in the commonest, {budget.say(tuning.choice.length)})"
        )
    change = f"move {method.min_shift:.0%} of a class's samples" if method.min_shift else "raise the errors"
    yield f"A change must {change}, and last for {length}."
    if tuning.choice.keeps:
        yield "That is the most sensitive choice that keeps to the budget, with room left for chance."


def _alerts(tuning: Tuning, alarms: Sequence[ReplayedAlert]) -> str:
    if not alarms:
        return "no alert"
    cause = Counter(map(_cause, alarms)).most_common(1)[0][0]
    if len(alarms) > _MOST_NAMED:
        return f"{len(alarms):,} alerts, most often for {cause}"
    each = [f"{tuning.budget.say_place(a.place)} in {a.drift.label!r}, for {_cause(a)}" for a in alarms]
    return f"{_count(len(alarms), 'alert')} ({'; '.join(each)})"


def _cause(alarm: ReplayedAlert) -> str:
    drift = alarm.drift
    return "the errors" if drift.detector == "errors" or not drift.features else repr(drift.features[0].name)


def _table(tuning: Tuning) -> Iterator[str]:
    width = max(len(str(finding.change)) for finding in tuning.findings)
    for finding in tuning.findings:
        found = f"found in {len(finding.delays):>2} of {finding.trials:>2}"
        delay = typical_delay(finding)
        is_usual = 2 * len(finding.delays) >= finding.trials
        after = f", typically after {tuning.budget.say(delay or 0)}" if is_usual else ""
        yield f"  {finding.change!s:<{width}}   {found}{after}"


def typical_delay(finding: Finding) -> float | None:
    return statistics.median(finding.delays) if finding.delays else None


def doubts(tuning: Tuning) -> dict[str, str]:
    """By kind."""
    found = {kind: doubt(tuning) for kind, doubt in _DOUBTS.items()}
    return {kind: text for kind, text in found.items() if text}


def _too_short(tuning: Tuning) -> str | None:
    budget, method = tuning.budget, tuning.choice.candidate.method
    if tuning.replay.monitored < 0.5 and tuning.sample.counts.max() < 16 * method.reference_size:
        cause = f"only {tuning.replay.monitored:.0%} of it could be monitored"
    elif budget.is_short:
        cause = f"it covers {budget.say(budget.span)}, and may lack a longer cycle or a rough spell"
    else:
        return None
    margin = " The settings are a step stricter for that." if budget.is_short and method.window else ""
    loaded = " If its times are those of a bulk load, give --time-field or --rate."
    return (
        f"the history is too short to tell whether alerts will keep to one every {budget.say(budget.every)}: "
        f"{cause}.{margin}{loaded * (budget.is_timed and budget.span < 3600)} Tune again when there is more."
    )


def _unsettled(tuning: Tuning) -> str | None:
    budget, choice, alarms = tuning.budget, tuning.choice, tuning.replay.alarms
    cure = "Allow more alerts, --ignore a feature that may wander, or cut a known change out with --from."
    if choice.candidate.method.alert_on == "any" and tuning.sample.stream.has_predictions:
        cure += " Or try --alert-on errors, which reports only what hurts."
    if not choice.keeps:
        labels = [alarm.drift.label for alarm in alarms]
        cause = "never settles for long" if len(labels) > len(set(labels)) else "holds a large change"
        is_over = len(alarms) > budget.alerts
        pace = f" It raises one every {budget.say(budget.span / len(alarms))}." if is_over else ""
        return (
            f"the history {cause}, so these settings cannot be relied on to keep to "
            f"one alert every {budget.say(budget.every)}.{pace} {cure}"
        )
    if any(_BLUNT <= rival.method.min_shift < choice.candidate.method.min_shift for rival in choice.rivals):
        return (
            "the history never settles: one window differs so much from another that only a gross change "
            f"stands out, and a later stretch may not keep to the budget. {cure}"
        )
    return None


def _rare(tuning: Tuning) -> str | None:
    sample, size = tuning.sample, tuning.choice.candidate.method.reference_size
    rare = [sample.labels[code] for code in np.flatnonzero(sample.counts < 2 * size)]
    if not rare or len(rare) == len(sample.labels):
        return None
    return (
        f"{_listed(rare)} had under {2 * size} samples, and will be slow to learn a reference of {size}: "
        "supply one with `cdm reference push`."
    )


def _too_busy(tuning: Tuning) -> str | None:
    budget = tuning.budget
    if budget.rows <= MAX_ARL0 or tuning.choice.candidate.method.confirms:
        return None
    return (
        f"the ARL0 cannot pass 1e9, so false alerts come sooner than every {budget.say(budget.every)}."
        f" Add CDM_STRIDE={math.ceil(budget.rows / MAX_ARL0)}, which does so by monitoring fewer samples."
    )


def _stuck(tuning: Tuning) -> str | None:
    if not tuning.stuck:
        return None
    return f"to leave out the clock or id {_listed(tuning.stuck)} would leave out other features: rename it."


def _old_window(tuning: Tuning) -> str | None:
    if tuning.plan.settings.window is None or tuning.choice.candidate.method.window is not None:
        return None
    return "your present settings have a window, and these have none: remove CDM_WINDOW."


_DOUBTS = {
    "too_short": _too_short,
    "never_settles": _unsettled,
    "rare_classes": _rare,
    "too_busy": _too_busy,
    "clock_kept": _stuck,
    "old_window": _old_window,
}


def _listed(names: Sequence[str], most: int = _MOST_NAMED) -> str:
    more = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(map(repr, names[:most])) + more


def _count(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 'es' if noun.endswith('s') else 's'}"


def _amount(value: float) -> str:
    return f"{value:,.0f}" if value >= 10 else f"{value:.2g}"
