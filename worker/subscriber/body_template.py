"""A user's own body for `cdm alerts --post`: a JSON file whose strings hold placeholders such as {{label}}.

The file is parsed before anything is filled in, so an alert's text can never change the body's structure.
"""

import json
import re
from collections.abc import Callable
from pathlib import Path

import msgspec

from worker.errors import UserError
from worker.subscriber.bodies import (
    NAMED_BODIES,
    Alerts,
    Body,
    as_json,
    batch_summary,
    by_urgency,
    idempotency_key,
)
from worker.wire.alerts import Alert

_PLACEHOLDER = re.compile(r"\{\{\s*([^{}]*?)\s*\}\}")
_NAMES = {*Alert.__struct_fields__, "alert", "alerts", "secret"}


def load_body(name_or_file: str) -> Body:
    """The body that --body asks for. A template is checked here, before any alert depends on it."""
    if named := NAMED_BODIES.get(name_or_file.lower()):
        return named
    template, used = _read_template(name_or_file), set[str]()
    _fill(template, used.add)
    if unknown := sorted(used - _NAMES):
        raise UserError(
            f"{name_or_file} has the unknown placeholder {{{{{unknown[0]}}}}}: "
            f"use one of {', '.join(sorted(_NAMES))}"
        )
    return Body(
        lambda alerts, secret: _fill(template, _values(alerts, secret).__getitem__),
        secret="the template's {{secret}}" if "secret" in used else None,
    )


def _read_template(path: str) -> object:
    try:
        return json.loads(Path(path).read_bytes())
    except OSError as error:
        raise UserError(
            f"--body takes {', '.join(NAMED_BODIES)} or a template file, and cannot read {path}: "
            f"{error.strerror}"
        ) from None
    except (ValueError, RecursionError) as error:
        raise UserError(
            f'{path} is not JSON ({error}): every placeholder must be inside a string, as in "{{{{label}}}}"'
        ) from None


def _values(alerts: Alerts, secret: str) -> dict[str, object]:
    """Each placeholder's value. In a batch, an alert's own fields are those of the most urgent alert."""
    first = by_urgency(alerts)[0]
    return msgspec.structs.asdict(first.alert) | {
        "id": idempotency_key(alerts),
        "summary": batch_summary(alerts),
        "alert": msgspec.Raw(first.json),
        "alerts": as_json(alerts),
        "secret": secret,
    }


def _fill(node: object, value_of: Callable[[str], object]) -> object:
    """A string that is one placeholder becomes its value, of any type. Within text, a value becomes text."""
    if isinstance(node, dict):
        return {_fill_text(key, value_of): _fill(value, value_of) for key, value in node.items()}
    if isinstance(node, list):
        return [_fill(value, value_of) for value in node]
    if not isinstance(node, str):
        return node
    whole = _PLACEHOLDER.fullmatch(node)
    return value_of(whole[1]) if whole else _fill_text(node, value_of)


def _fill_text(text: str, value_of: Callable[[str], object]) -> str:
    def as_text(placeholder: re.Match[str]) -> str:
        value = value_of(placeholder[1])
        if value is None:
            return ""
        return value if isinstance(value, str) else msgspec.json.encode(value).decode()

    return _PLACEHOLDER.sub(as_text, text)
