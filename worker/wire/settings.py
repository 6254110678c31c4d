"""Writes a `Method` into state and control records."""

from typing import cast

from cdm.method import Method


def as_stored(method: Method) -> Method:
    """The value to put in a struct's `Method` field: a dict that omits the newer settings at their defaults.

    It decodes as the same `Method`, and keeps the bytes that earlier releases wrote.
    """
    return cast(Method, method.stored())
