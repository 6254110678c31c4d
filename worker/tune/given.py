"""The settings that the user has fixed, and that tune therefore does not choose."""

from pydantic import BaseModel, ValidationError

from cdm.model_settings import ModelSettings
from worker.environment import variables
from worker.errors import UserError

_MODEL_SETTINGS = ("error_target", "error_budget", "share_change")


class GivenSettings(BaseModel, frozen=True):
    """A setting that is None is left for tune to choose."""

    window: str | None = None
    reference_size: str | None = None
    """These two are the flags' text. Their parsed values are in the plan's settings."""
    breaks: bool | None = None
    error_target: float | None = None
    error_budget: float | None = None
    share_change: float | None = None
    has_breaks_variable: bool = False
    """Whether the user's variables set `breaks`, so that the output must override them."""


def read_given(**flags: str | None) -> GivenSettings:
    """Reads the flags. `Settings` cannot: it refuses a target without a budget, and breaks without a window.

    The model monitor's settings say what a team accepts, so they are kept from variables too. Only a flag
    fixes the others, because a variable may just hold the output of the last run.
    """
    present = variables()
    texts = {name: present.get(name) for name in _MODEL_SETTINGS}
    texts |= {name: flag for name, flag in flags.items() if flag}
    try:
        given = GivenSettings.model_validate({**texts, "has_breaks_variable": "breaks" in present})
        # Check the limits, with any valid value in place of a target or budget that is still to be chosen.
        ModelSettings(
            error_target=given.error_target or 0,
            error_budget=1 if given.error_budget is None else given.error_budget,
            share_change=given.share_change,
        )
    except ValidationError as error:
        name = str(error.errors()[0]["loc"][0])
        wanted = "true or false" if name == "breaks" else "a number"
        raise UserError(f"bad setting: {name} is {texts[name]!r}: give {wanted}") from None
    except ValueError as error:
        raise UserError(f"bad setting: {error}") from None
    return given
