"""Explains in words why the settings were chosen and what they detect, and adds any warnings."""

import math
import statistics
from collections import Counter
from collections.abc import Iterator, Sequence

import numpy as np

from cdm.durations import spoken
from cdm.method import MAX_ARL0, Method
from worker.tune.injection import InjectionResult
from worker.tune.replay import ReplayedAlert
from worker.tune.tuning import Tuning

_MOST_NAMED = 3
# With a larger min_shift, a change of 1σ goes unreported.
_BLUNT = 0.4


def explain(tuning: Tuning) -> list[str]:
    """The lines for standard error. They hold users' text, which the caller must make printable."""
    lines = [_history(tuning), *(f"  {notice}" for notice in tuning.notices), "", "Why these settings"]
    lines += [f"  {reason}" for reason in reasons(tuning)]
    if tuning.injections:
        lines += ["", "What they find, of changes injected into one class at a time", *_table(tuning)]
    if found := warnings(tuning):
        lines += ["", *(f"Warning: {text}" for text in found.values())]
    return lines


def _history(tuning: Tuning) -> str:
    history, allowance = tuning.history, tuning.allowance
    over = f", over {allowance.say(allowance.span)}" if allowance.rate else ""
    text = (
        f"{tuning.source}: {_count(history.total, 'sample')} of {_count(len(history.labels), 'class')}{over}."
    )
    if history.is_thinned:
        text += (
            f" The replays hold {len(history.samples):,} of them, thinned evenly, so counts are estimates."
        )
    return text


def reasons(tuning: Tuning) -> Iterator[str]:
    allowance, (method, arl0) = tuning.allowance, tuning.choice.candidate
    for kind in dict.fromkeys(tuning.clocks.values()):
        names = [name for name, each in tuning.clocks.items() if each == kind]
        yield f"Left out {_listed(names, most=20)}: {kind}."
    if allowance.is_disordered:
        yield "The rows are not in time order, so their times give only the rate."
    if method.reference_size < Method().reference_size and "reference_size" not in tuning.fixed:
        cost = ", at the cost of a higher min_shift" if method.min_shift else ""
        yield f"A reference has {method.reference_size} rows, so that rare classes fill one too{cost}."
    if method.window is None:
        yield "The samples look independent, so they need no window, and any change that is found alerts."
        yield (
            f"An ARL0 of {arl0:,.0f} is a false alert every "
            f"{allowance.say(arl0 * allowance.every / allowance.rows)}, on average."
        )
    else:
        yield from _window(tuning)
    alerts = tuning.replay.alerts
    yield (
        f"Replayed, {tuning.replay.monitored:.0%} of the history is monitored, and it raises "
        f"{_alerts(tuning, alerts)}. One every {allowance.interval} would be {_amount(allowance.alerts)}."
    )
    for (other, other_arl0), outcome in tuning.alternatives.items():
        if len(outcome.alerts) > len(alerts):
            setting = f"a window of {other.window}"
            if other.window == method.window:
                setting = f"min_shift {other.min_shift:g}" if other.min_shift else f"ARL0 {other_arl0:,.0f}"
            yield f"With {setting} it raises {_alerts(tuning, outcome.alerts)}."


def _window(tuning: Tuning) -> Iterator[str]:
    allowance, method = tuning.allowance, tuning.choice.candidate.method
    if tuning.dependence:
        name, amount = tuning.dependence
        yield f"Neighbouring samples are alike (correlation {amount:.2f} in {name!r}), so a window is needed."
    elif "window" not in tuning.fixed:
        yield "With no window, the history raises more alerts than chance explains."
    if tuning.cycles:
        yield f"The data repeats itself every {' and every '.join(map(allowance.say, tuning.cycles))}."
    length = spoken(method.window_ms / 1000)
    if method.window_samples:
        length = f"{method.window:,} of its samples ({allowance.say(tuning.choice.length)} in the commonest)"
    change = f"move {method.min_shift:.0%} of a class's samples" if method.min_shift else "raise the errors"
    yield f"A change must {change}, and last for {length}."
    if tuning.choice.is_enough:
        yield "That is the most sensitive choice that keeps to the allowed alerts, with room left for chance."


def _alerts(tuning: Tuning, alerts: Sequence[ReplayedAlert]) -> str:
    if not alerts:
        return "no alert"
    cause = Counter(map(_cause, alerts)).most_common(1)[0][0]
    if len(alerts) > _MOST_NAMED:
        return f"{len(alerts):,} alerts, most often for {cause}"
    each = [f"{tuning.allowance.say_place(a.place)} in {a.drift.label!r}, for {_cause(a)}" for a in alerts]
    return f"{_count(len(alerts), 'alert')} ({'; '.join(each)})"


def _cause(alert: ReplayedAlert) -> str:
    drift = alert.drift
    return "the errors" if drift.detector == "errors" or not drift.features else repr(drift.features[0].name)


def _table(tuning: Tuning) -> Iterator[str]:
    width = max(len(str(result.change)) for result in tuning.injections)
    for result in tuning.injections:
        found = f"found in {len(result.delays):>2} of {result.trials:>2}"
        delay = typical_delay(result)
        is_usual = 2 * len(result.delays) >= result.trials
        after = f", typically after {tuning.allowance.say(delay or 0)}" if is_usual else ""
        yield f"  {result.change!s:<{width}}   {found}{after}"


def typical_delay(result: InjectionResult) -> float | None:
    return statistics.median(result.delays) if result.delays else None


def warnings(tuning: Tuning) -> dict[str, str]:
    """The text of each warning that applies, by its kind."""
    found = {kind: check(tuning) for kind, check in _CHECKS.items()}
    return {kind: text for kind, text in found.items() if text}


def _too_short(tuning: Tuning) -> str | None:
    allowance, method = tuning.allowance, tuning.choice.candidate.method
    if tuning.replay.monitored < 0.5 and tuning.history.counts.max() < 16 * method.reference_size:
        cause = f"only {tuning.replay.monitored:.0%} of it could be monitored"
    elif allowance.is_short:
        cause = f"it covers {allowance.say(allowance.span)}, and may lack a longer cycle or a rough spell"
    else:
        return None
    margin = " The settings are a step stricter for that." if allowance.is_short and method.window else ""
    loaded = " If its times are those of a bulk load, give --time-field or --rate."
    loaded *= allowance.is_timed and allowance.span < 3600
    return (
        f"the history is too short to tell whether alerts will keep to one every {allowance.interval}: "
        f"{cause}.{margin}{loaded} Tune again when there is more."
    )


def _unsettled(tuning: Tuning) -> str | None:
    allowance, choice, alerts = tuning.allowance, tuning.choice, tuning.replay.alerts
    cure = "Allow more alerts, --ignore a feature that may wander, or cut a known change out with --from."
    if choice.candidate.method.alert_on == "any" and tuning.history.samples.has_predictions:
        cure += " Or try --alert-on errors, which reports only what hurts."
    if not choice.is_enough:
        labels = [alert.drift.label for alert in alerts]
        cause = "never settles for long" if len(labels) > len(set(labels)) else "holds a large change"
        is_over = len(alerts) > allowance.alerts
        pace = f" It raises one every {allowance.say(allowance.span / len(alerts))}." if is_over else ""
        return (
            f"the history {cause}, so these settings cannot be relied on to keep to "
            f"one alert every {allowance.interval}.{pace} {cure}"
        )
    if any(
        _BLUNT <= other.method.min_shift < choice.candidate.method.min_shift for other in choice.alternatives
    ):
        return (
            "the history never settles: one window differs so much from another that only a gross change "
            f"stands out, and a later stretch may not keep to the allowed alerts. {cure}"
        )
    return None


def _rare(tuning: Tuning) -> str | None:
    history, size = tuning.history, tuning.choice.candidate.method.reference_size
    rare = [history.labels[code] for code in np.flatnonzero(history.counts < 2 * size)]
    if not rare or len(rare) == len(history.labels):
        return None
    return (
        f"{_listed(rare)} had under {2 * size} samples, and will be slow to learn a reference of {size}: "
        "supply one with `cdm reference push`."
    )


def _too_busy(tuning: Tuning) -> str | None:
    allowance = tuning.allowance
    if allowance.rows <= MAX_ARL0 or tuning.choice.candidate.method.confirms:
        return None
    return (
        f"the ARL0 cannot pass 1e9, so false alerts come sooner than every {allowance.interval}."
        f" Add CDM_STRIDE={math.ceil(allowance.rows / MAX_ARL0)}, which does so by monitoring fewer samples."
    )


def _stuck(tuning: Tuning) -> str | None:
    if not tuning.kept_clocks:
        return None
    return f"ignoring the clock or id {_listed(tuning.kept_clocks)} would ignore other features: rename it."


def _old_window(tuning: Tuning) -> str | None:
    if tuning.plan.settings.window is None or tuning.choice.candidate.method.window is not None:
        return None
    return "your present settings have a window, and these have none: remove CDM_WINDOW."


_CHECKS = {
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
