"""The settings that the user has fixed, and that tune therefore does not choose."""

from dataclasses import dataclass

from pydantic import TypeAdapter, ValidationError

from cdm.model_settings import ModelSettings
from worker.environment import variables
from worker.errors import UserError

_NUMBERS = ("error_target", "error_budget", "share_change")


@dataclass(frozen=True, kw_only=True)
class GivenSettings:
    """None, or False for the first two, leaves the choice to tune."""

    has_window: bool = False
    has_reference_size: bool = False
    """The values of these two are in the plan's settings."""
    breaks: bool | None = None
    error_target: float | None = None
    error_budget: float | None = None
    share_change: float | None = None
    had_breaks: bool = False
    """Whether the user's variables name `breaks`, so that the output must override them."""


def read_given(*, window: str | None, reference_size: str | None, **flags: str | None) -> GivenSettings:
    """Reads the flags. `Settings` cannot: it refuses a target without a budget, and breaks without a window.

    The model monitor's settings say what a team accepts, so they are kept from variables too. Only a flag
    fixes the others, because a variable may just hold the output of the last run.
    """
    present = variables()
    texts = {name: present.get(name) for name in _NUMBERS}
    values = {}
    for name, text in (texts | {name: flag for name, flag in flags.items() if flag is not None}).items():
        try:
            values[name] = TypeAdapter(bool | None if name == "breaks" else float | None).validate_python(
                text
            )
        except ValidationError:
            raise UserError(
                f"bad setting: {name} is {text!r}: give {'true or false' if name == 'breaks' else 'a number'}"
            ) from None
    numbers = {name: value for name, value in values.items() if name != "breaks" and value is not None}
    try:
        ModelSettings(**{"error_target": 0, "error_budget": 1} | numbers)
    except ValueError as error:
        raise UserError(f"bad setting: {error}") from None
    return GivenSettings(
        has_window=bool(window),
        has_reference_size=bool(reference_size),
        had_breaks="breaks" in present,
        **values,
    )
