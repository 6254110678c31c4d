"""Tells the user how to install an optional dependency that is missing."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Literal

from worker.errors import UserError


@contextmanager
def needs_extra(extra: Literal["msk", "registry", "simulate"], feature: str) -> Iterator[None]:
    """Turns an ImportError in the block into a `UserError`, whose sentence starts with `feature`."""
    try:
        yield
    except ImportError as error:
        # The project is on no package index, so its name alone would install nothing, or something else.
        raise UserError(
            f"{feature} needs the extra {extra!r}, which is not installed ({error}). "
            f"In a clone of the project, run: pip install '.[{extra}]'"
        ) from None
