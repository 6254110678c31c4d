"""Explains in words why the settings were chosen, and what they detect."""

from collections.abc import Iterator

from cdm.durations import spoken
from cdm.method import Method
from cdm.samples import NO_PREDICTION
from cdm.wording import percent, quoted
from worker.tune.advice import suggestions, warnings
from worker.tune.alert_words import counted, describe_alerts
from worker.tune.model_search import SHARE_CHANGES
from worker.tune.tuning import Tuning

_MOST_LEFT_OUT = 20


def explain(tuning: Tuning) -> list[str]:
    """The lines for standard error. They hold users' text, which the caller must make printable."""
    lines = [_history(tuning), *(f"  {notice}" for notice in tuning.notices)]
    sections = {
        "Why these settings": reasons(tuning),
        "What they find, when changes are injected into one class at a time": _injections(tuning),
        "Suggestions": (suggestion.text for suggestion in suggestions(tuning)),
    }
    for title, section in sections.items():
        if body := [f"  {line}" for line in section]:
            lines += ["", title, *body]
    if found := warnings(tuning):
        lines += ["", *(f"Warning: {text}" for text in found.values())]
    return lines


def _history(tuning: Tuning) -> str:
    history, allowance = tuning.history, tuning.allowance
    over = f", over {allowance.say(allowance.span)}" if allowance.rate else ""
    size = f"{counted(history.total, 'sample')} of {counted(len(history.labels), 'class')}"
    text = f"{tuning.source}: {size}{over}."
    if history.skipped:
        text += f" Another {history.skipped:,} have no label."
    if history.is_thinned:
        text += (
            f" The replays hold {len(history.samples):,} samples, thinned evenly, so counts are estimates."
        )
    return text


def reasons(tuning: Tuning) -> Iterator[str]:
    allowance, method = tuning.allowance, tuning.method
    for reason in dict.fromkeys(tuning.left_out.reasons.values()):
        names = [name for name, each in tuning.left_out.reasons.items() if each == reason]
        more = f" and {len(names) - _MOST_LEFT_OUT:,} more" * (len(names) > _MOST_LEFT_OUT)
        yield f"Left out {', '.join(map(quoted, names[:_MOST_LEFT_OUT]))}{more}: {reason}."
    if allowance.is_disordered:
        yield "The rows are not in time order, so their times give only the rate."
    if method.reference_size < Method().reference_size and not tuning.given.reference_size:
        cost = " That takes a higher min_shift in every class." if method.min_shift else ""
        yield f"A reference has only {method.reference_size} rows, so that small classes fill one too.{cost}"
    if method.window is None:
        arl0 = tuning.choice.candidate.arl0
        interval = allowance.say(arl0 * allowance.every / allowance.rows)
        yield "The samples look independent, so they need no window, and every change that is found alerts."
        yield f"An ARL0 of {arl0:,.0f} is a false drift alert every {interval}, on average."
    else:
        yield from _window(tuning)
    yield from _breaks(tuning)
    yield from _error_budget(tuning)
    yield from _shares(tuning)
    if tuning.model.settings.is_enabled:
        yield "A worker watches the whole model through outcome records, which `cdm ingest` writes."
    yield from _replays(tuning)


def _window(tuning: Tuning) -> Iterator[str]:
    allowance, method = tuning.allowance, tuning.method
    if tuning.dependence:
        name, amount = tuning.dependence
        yield f"Neighbouring samples are alike (correlation {amount:.2f} in {name!r}), so a window is needed."
    elif not tuning.given.window and not tuning.given.breaks:
        yield "With no window, the history raises more alerts than chance explains."
    if tuning.cycles:
        yield f"The data repeats itself every {' and every '.join(map(allowance.say, tuning.cycles))}."
    length = spoken(method.window_ms / 1000)
    if method.window_samples:
        length = (
            f"{method.window:,} of the class's samples ({allowance.say(tuning.choice.length)} for the "
            "commonest class)"
        )
    change = f"move {method.min_shift:.0%} of a class's samples" if method.min_shift else "raise the errors"
    yield f"A drift must {change}, and last for {length}."


def _breaks(tuning: Tuning) -> Iterator[str]:
    if not tuning.method.breaks:
        return
    text = (
        "A feature that suddenly goes blank, sticks or changes scale is a break, "
        "and its alert does not wait for the window."
    )
    results = [result for result in tuning.injections if result.change.is_break]
    if delays := sorted(delay for result in results for delay in result.break_delays):
        text += (
            f" Of {sum(result.trials for result in results)} injected breaks, "
            f"{len(delays)} raised that alert,"
            f" typically after {tuning.allowance.say(delays[len(delays) // 2])}."
        )
    yield text


def _error_budget(tuning: Tuning) -> Iterator[str]:
    settings, given, allowance = tuning.model.settings, tuning.given, tuning.allowance
    errors, target, budget = tuning.history.outcomes.errors(), settings.error_target, settings.error_budget
    if errors is None or target is None or budget is None:
        return
    scored = errors[errors != NO_PREDICTION]
    whose = (
        "Your error target is" if given.error_target is not None else "The error target is a little higher,"
    )
    yield f"The model is wrong on {percent(scored.mean())} of the samples. {whose} {percent(target)}."
    text = (
        f"A budget alert says to retrain once the model has made {budget:,.0f} more errors than the target "
        f"allows{' (your error budget)' if given.error_budget is not None else ''}."
    )
    # An example rate that is clearly over the target, and still possible.
    worse = target + min(max(target / 2, 0.01), (1 - target) / 2)
    length = budget / (worse - target) * allowance.span * tuning.history.outcome_share / len(scored)
    yield f"{text} At {percent(worse)} errors that takes {allowance.say(length)}."


def _shares(tuning: Tuning) -> Iterator[str]:
    if (factor := tuning.model.settings.share_change) is None:
        return
    whose = " (your share_change)" if tuning.given.share_change is not None else ""
    text = (
        f"A shares alert says that a class appeared or stopped, or that its odds changed by a factor of "
        f"{factor:g}{whose}, as from 10% of the samples to {factor / (9 + factor):.0%}."
    )
    yield text + " A smaller factor raises too many alerts." * (not whose and factor > SHARE_CHANGES[0])


def _replays(tuning: Tuning) -> Iterator[str]:
    allowance, method, alerts = tuning.allowance, tuning.method, tuning.alerts
    allowed = f"{allowance.alerts:,.0f}" if allowance.alerts >= 10 else f"{allowance.alerts:.2g}"
    yield (
        f"One alert of any kind every {allowance.interval} allows {allowed} in this history. "
        "A replay monitors "
        f"{tuning.replay.monitored:.0%} of the samples, and raises {describe_alerts(alerts, allowance)}."
    )
    if method.window is not None and tuning.choice.is_enough:
        yield "The settings leave room for chance, because later data may raise a few more."
    for (other, other_arl0), result in tuning.alternatives.items():
        if (more := len(result.alerts) - len(tuning.replay.alerts)) > 0:
            setting = f"a window of {other.window}"
            if other.window == method.window:
                setting = f"min_shift {other.min_shift:g}" if other.min_shift else f"ARL0 {other_arl0:,.0f}"
            yield f"With {setting} it would raise {counted(more, 'alert')} more."


def _injections(tuning: Tuning) -> Iterator[str]:
    width = max((len(str(result.change)) for result in tuning.injections), default=0)
    for result in tuning.injections:
        found = f"found in {len(result.delays):>2} of {result.trials:>2}"
        is_usual = 2 * len(result.delays) >= result.trials
        after = f", typically after {tuning.allowance.say(result.median_delay or 0)}" if is_usual else ""
        yield f"{result.change!s:<{width}}   {found}{after}"
