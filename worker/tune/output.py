"""Formats the chosen settings as a `.env`, as Helm values or as JSON."""

import json
import re
from collections import Counter
from collections.abc import Mapping
from typing import Any

from worker.environment import PREFIX
from worker.errors import UserError
from worker.settings import Settings
from worker.tune.advice import suggestions, warnings
from worker.tune.explanation import reasons
from worker.tune.tuning import Tuning

# The user's settings that the replays depend on, which the output repeats. It has no broker, topic or secret.
_CARRIED = (
    *("bins", "lam", "seed", "after_drift", "alert_on", "unlabelled"),
    *("label_field", "features_field", "prediction_field", "prediction_threshold", "version_field"),
    *("time_field", "schema_registry_url"),
)
_BARE = re.compile(r"[\w.,:/@+*?\[\]-]+", re.ASCII)


def chosen(tuning: Tuning) -> dict[str, Any]:
    """The settings to print, by name. A default value is printed only to override the user's present one."""
    given, (method, arl0) = tuning.plan.settings, tuning.choice.candidate
    values: dict[str, Any] = {"detector": method.detector, "arl0": round(arl0)}
    for name in ("window", "min_shift", "reference_size", "stride"):
        value, default = getattr(method, name), Settings.model_fields[name].default
        if value is not None and {value, getattr(given, name)} != {default}:
            values[name] = value
    if method.breaks or tuning.given.has_breaks_variable or tuning.given.breaks is not None:
        values["breaks"] = method.breaks
    for name in ("error_target", "error_budget", "share_change"):
        if (number := getattr(tuning.model.settings, name)) is not None:
            values[name] = int(number) if number.is_integer() else number
    for name in _CARRIED:
        if getattr(given, name) != Settings.model_fields[name].default:
            values[name] = getattr(given, name)
    if tuning.plan.label != "label":
        values.setdefault("label_field", tuning.plan.label)
    features = given.features
    if isinstance(features, tuple):
        features = tuple(name for name in features if name not in tuning.left_out.reasons)
    elif features:
        features -= len(tuning.left_out.reasons)
    lists = {"ignore": tuning.ignore, "text": tuning.text, "features": features}
    return values | {name: value for name, value in lists.items() if value}


def variables(values: Mapping[str, Any]) -> dict[str, str]:
    return {f"{PREFIX}{name.upper()}": _text(value) for name, value in values.items()}


def _text(value: object) -> str:
    if isinstance(value, list | tuple):
        return ",".join(value)
    return json.dumps(value) if isinstance(value, bool) else str(value)


def as_env(values: Mapping[str, Any]) -> str:
    return "".join(f"{name}={_quoted(name, text)}\n" for name, text in variables(values).items())


def _quoted(name: str, text: str) -> str:
    """Quotes a value so that cdm and a shell both read the same text, and the shell expands nothing."""
    if _BARE.fullmatch(text):
        return text
    if text.isprintable() and not set(text) & set("'\\"):
        return f"'{text}'"
    if text.isprintable() and not set(text) & set("$`"):
        return json.dumps(text, ensure_ascii=False)
    raise UserError(f"{name} is {text!r}, which no .env can hold safely: ask for --json or --helm")


def as_helm(values: Mapping[str, Any]) -> str:
    """Writes each value as JSON, which is valid YAML."""
    lines = ["settings:"]
    for name, value in values.items():
        if name != "schema_registry_url":
            key = re.sub("_(.)", lambda match: match[1].upper(), name)
            is_huge = isinstance(value, int) and value > 2**53  # Helm would round it
            lines.append(f"  {key}: {json.dumps(str(value) if is_huge else value, ensure_ascii=False)}")
    if url := values.get("schema_registry_url"):
        lines += ["schemaRegistry:", f"  url: {json.dumps(url, ensure_ascii=False)}"]
    return "\n".join(lines) + "\n"


def as_json(tuning: Tuning) -> str:
    allowance = tuning.allowance
    injected = [
        {
            "change": result.change.kind,
            "size": result.change.size,
            "trials": result.trials,
            "found": len(result.delays),
            "median_delay": result.median_delay,
            "found_as_break": len(result.break_delays),
        }
        for result in tuning.injections
    ]
    record = {
        "settings": variables(chosen(tuning)),
        "unit": "seconds" if allowance.is_timed else "rows",
        "alert_every": allowance.every,
        "span": allowance.span,
        "cycles": tuning.cycles,
        "alerts": len(tuning.alerts),
        "alerts_by_kind": Counter(alert.drift.kind for alert in tuning.alerts),
        "monitored_share": round(tuning.replay.monitored, 4),
        "injected": injected,
        "reasons": list(reasons(tuning)),
        "suggestions": [
            {"settings": variables(settings), "text": text} for settings, text in suggestions(tuning)
        ],
        "warnings": [{"kind": kind, "text": text} for kind, text in warnings(tuning).items()],
    }
    return json.dumps(record) + "\n"
