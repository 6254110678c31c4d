"""The warnings about the chosen settings, and the further settings that tune suggests."""

import math
import shlex
from collections.abc import Iterator
from typing import NamedTuple

from cdm.method import MAX_ARL0
from cdm.wording import quoted, quoted_names
from worker.tune.alert_words import counted, describe_alerts
from worker.tune.model_search import SHARE_CHANGES
from worker.tune.tuning import Tuning

# With a larger min_shift, a change of 1σ goes unreported.
_BLUNT = 0.4


class Suggestion(NamedTuple):
    settings: dict[str, str | float]
    text: str


def suggestions(tuning: Tuning) -> Iterator[Suggestion]:
    """Settings that tune does not make itself, because they rest on a guess or change what is monitored."""
    history, settings = tuning.history, tuning.plan.settings
    # The first column of each role.
    named = {column.role: name for name, column in reversed(tuning.left_out.model_columns.items())}
    if not history.samples.has_predictions:
        yield from _prediction_suggestions(tuning, named.get("prediction"), named.get("score"))
    if "version" in named and settings.version_field is None:
        yield _rerun(
            f"{quoted(named['version'])} looks like the model's version. "
            "To give each version its own error budget",
            version_field=named["version"],
        )
    if history.skipped > history.total:
        share = history.skipped / (history.skipped + history.total)
        yield _rerun(
            f"{share:.0%} of the samples have no label, and are skipped. "
            "To find a broken feature sooner by monitoring them too",
            unlabelled="watch",
        )


def _prediction_suggestions(
    tuning: Tuning, prediction: str | None, score: str | None
) -> Iterator[Suggestion]:
    purpose = "For an error budget, which says when to retrain"
    if prediction:
        yield _rerun(
            f"{quoted(prediction)} looks like the model's prediction. {purpose}", prediction_field=prediction
        )
    if score and (threshold := tuning.left_out.model_columns[score].threshold):
        yield _rerun(
            f"{quoted(score)} looks like the model's score. "
            f"A threshold of {threshold:g} makes the fewest errors, "
            f"but give the one that your model uses. {'To use the score instead' if prediction else purpose}",
            prediction_field=score,
            prediction_threshold=threshold,
        )
    elif score and not prediction:
        yield Suggestion(
            {},
            f"{quoted(score)} looks like the model's score, "
            "but --prediction-threshold suits only the classes 0 and 1. "
            f"{purpose}, record the predicted class and name it with --prediction-field.",
        )
    elif not prediction:
        yield Suggestion(
            {},
            "No sample has both a label and a prediction, so there is no error budget to say when to "
            "retrain. Name the predictions with --prediction-field, or let `cdm simulate` fit a model and "
            "find a budget.",
        )


def _rerun(reason: str, **settings: str | float) -> Suggestion:
    flags = " ".join(
        f"--{name.replace('_', '-')} {shlex.quote(str(value))}" for name, value in settings.items()
    )
    return Suggestion(settings, f"{reason}, tune again with {flags}")


def warnings(tuning: Tuning) -> dict[str, str]:
    """The text of each warning that applies, by its kind."""
    found = {kind: check(tuning) for kind, check in _CHECKS.items()}
    return {kind: text for kind, text in found.items() if text}


def _is_mostly_learning(tuning: Tuning) -> bool:
    return tuning.replay.monitored < 0.5 and tuning.history.counts.max() < 16 * tuning.method.reference_size


def _too_short(tuning: Tuning) -> str | None:
    allowance = tuning.allowance
    if _is_mostly_learning(tuning):
        cause = f"only {tuning.replay.monitored:.0%} of it could be monitored"
    elif allowance.is_short:
        cause = f"it covers {allowance.say(allowance.span)}, and may lack a longer cycle or a rough spell"
    else:
        return None
    text = (
        "the history is too short to tell whether alerts will keep to one every "
        f"{allowance.interval}: {cause}."
    )
    if allowance.is_short and tuning.method.window:
        text += " The settings are a step stricter for that."
    if allowance.is_timed and allowance.span < 3600:
        text += " If its times are those of a bulk load, give --time-field or --rate."
    return f"{text} Tune again when there is more."


def _never_settles(tuning: Tuning) -> str | None:
    allowance, choice, alerts = tuning.allowance, tuning.choice, tuning.alerts
    cure = "Allow more alerts, --ignore a feature that may wander, or cut a known change out with --from."
    if tuning.method.alert_on == "any" and tuning.history.samples.has_predictions:
        cure += " Or try --alert-on errors, which reports only changes that cause errors."
    if not choice.is_enough:
        labels = [alert.drift.label for alert in tuning.replay.alerts]
        cause = "never settles for long" if len(labels) > len(set(labels)) else "holds a large change"
        is_over = len(alerts) > allowance.alerts
        pace = f" It raises one every {allowance.say(allowance.span / len(alerts))}." if is_over else ""
        return (
            f"the history {cause}, so these settings cannot be relied on to keep to "
            f"one alert every {allowance.interval}.{pace} {cure}"
        )
    if any(_BLUNT <= other.method.min_shift < tuning.method.min_shift for other in choice.alternatives):
        return (
            "the history never settles: its windows differ so much that only a very large change stands out, "
            f"and later data may raise more than one alert every {allowance.interval}. {cure}"
        )
    return None


def _model_alerts(tuning: Tuning) -> str | None:
    allowance, alerts = tuning.allowance, tuning.model.alerts
    if len(alerts) <= max(allowance.alerts, 1):
        return None
    return (
        f"the error budget and the class shares alone raise {describe_alerts(alerts, allowance)}, "
        "which is more "
        f"than one every {allowance.interval}. Allow more alerts, or raise error_budget or share_change."
    )


def _breaks_off(tuning: Tuning) -> str | None:
    if not tuning.refused_breaks:
        return None
    return (
        "breaks are off, so a broken feature is reported only after a window. The history would raise "
        f"{describe_alerts(tuning.refused_breaks, tuning.allowance)}. To have them, --ignore that feature, "
        "allow more alerts, or give --breaks true."
    )


def _shares_off(tuning: Tuning) -> str | None:
    if not tuning.model.refused_shares:
        return None
    return (
        "the class shares are not watched: "
        f"they change so often that even a factor of {SHARE_CHANGES[-1]} raises "
        f"{tuning.model.refused_shares:,} alerts. To watch them, allow more alerts or give --share-change."
    )


def _rare_classes(tuning: Tuning) -> str | None:
    """Names the classes that spent most of the history learning their first reference."""
    history, method = tuning.history, tuning.method
    alerted = {alert.drift.label for alert in tuning.replay.alerts}
    shares = zip(history.labels, history.counts.tolist(), tuning.replay.learning.tolist(), strict=True)
    starved = {
        label: count for label, count, learning in shares if 2 * learning > count and label not in alerted
    }
    if not starved or (len(starved) == len(history.labels) and _is_mostly_learning(tuning)):
        return None
    most = max(starved.values())
    start = (
        f"{quoted_names(list(starved))} had {'at most ' * (len(starved) > 1)}{counted(most, 'sample')}, and "
    )
    if method.window_samples > method.reference_size:
        return (
            f"{start}would hardly be monitored: "
            f"a class needs {method.window_samples:,} to learn its reference, "
            "and as many to confirm a drift. Give a smaller --window, or tune on a history with times, whose "
            "window is as long for every class."
        )
    window = f" and a window of {method.window}" if method.window_ms else ""
    return (
        f"{start}spent most of the history learning a reference, "
        f"which takes {method.reference_size}{window}: "
        "supply one with `cdm reference push`."
    )


def _too_busy(tuning: Tuning) -> str | None:
    allowance = tuning.allowance
    if allowance.rows <= MAX_ARL0 or tuning.method.confirms:
        return None
    return (
        f"the ARL0 cannot exceed 1e9, so false alerts come more often than every {allowance.interval}."
        f" Add CDM_STRIDE={math.ceil(allowance.rows / MAX_ARL0)} to monitor fewer samples, "
        "which makes them rarer."
    )


def _clock_kept(tuning: Tuning) -> str | None:
    if not tuning.left_out.kept:
        return None
    return (
        f"{quoted_names(tuning.left_out.kept)} should be left out, "
        "but as a pattern in CDM_IGNORE its name would "
        "match other features too: rename it."
    )


def _old_window(tuning: Tuning) -> str | None:
    if tuning.plan.settings.window is None or tuning.method.window is not None:
        return None
    return "your present settings have a window, and these have none: remove CDM_WINDOW."


_CHECKS = {
    "too_short": _too_short,
    "never_settles": _never_settles,
    "model_alerts": _model_alerts,
    "breaks_off": _breaks_off,
    "shares_off": _shares_off,
    "rare_classes": _rare_classes,
    "too_busy": _too_busy,
    "clock_kept": _clock_kept,
    "old_window": _old_window,
}
