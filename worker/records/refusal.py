"""The reasons for which a record is refused."""

from decimal import Decimal
from typing import Literal, get_args

from cdm.labels import canonical_label
from worker.records.limits import MAX_TEXT_BYTES

Reason = Literal[
    "tombstone",
    "too_large",
    "undecodable",
    "too_deep",
    "bad_label",
    "bad_features",
    "too_many_features",
    "wrong_shape",
    "too_many_classes",
    "bad_control",
    "settings_differ",
    "bad_prediction",
    "bad_time",
    "unknown_schema",
]
REASONS: tuple[Reason, ...] = get_args(Reason)


class Refusal(ValueError):
    """Raised for a record that cannot be used. The record becomes a dead letter and changes no monitor."""

    def __init__(self, reason: Reason, detail: str) -> None:
        super().__init__(detail)
        self.reason = reason


def checked_text(text: str, reason: Reason, what: str) -> str:
    """Returns `text` if it is valid Unicode and short enough. `what` names it in the Refusal otherwise."""
    try:
        size = len(text.encode())
    except UnicodeError:
        raise Refusal(reason, f"{what} is not valid Unicode") from None
    if size > MAX_TEXT_BYTES:
        raise Refusal(reason, f"{what} has {size} bytes; the limit is {MAX_TEXT_BYTES}")
    return text


def checked_label(label: object) -> str | None:
    """The canonical label of a field or a key, or None if there is none. Raises Refusal."""
    if type(label) is int and abs(label) < 2**64:  # the usual label, which needs no checks
        return str(label)
    if type(label) is Decimal:
        label = float(label)
    try:
        text = canonical_label(label.decode() if isinstance(label, bytes) else label)
    except UnicodeError:
        raise Refusal("bad_label", "the label is not UTF-8 text") from None
    except ValueError as error:
        raise Refusal("bad_label", str(error)) from None
    return text and checked_text(text, "bad_label", "the label")
