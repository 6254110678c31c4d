"""Converts a feature's value to a float: a number stays, a blank is NaN, and a category gets a code."""

import functools
import hashlib
import math
import re
from decimal import Decimal
from numbers import Real

import numpy as np

from cdm.arrays import Floats

# Categories' codes lie between this number and twice this number. No real measurement is so large, so a
# value's size shows whether it is a category.
FIRST_CATEGORY = 2.0**200

_NUMBERS = (int, Real, Decimal, np.bool_)  # int comes first, because checking an abstract class is slow
_NUMBER = re.compile(r"[+-]?(([0-9]+(\.[0-9]*)?|\.[0-9]+)(e[+-]?[0-9]+)?|nan|inf|infinity)", re.I | re.A)
# Debezium's placeholder for a value that the database left out of a change event.
_UNAVAILABLE = "__debezium_unavailable_value"


def is_null(value: object) -> bool:
    """Whether `value` is None, or pandas' NA or NaT."""
    return value is None or type(value).__name__ in ("NAType", "NaTType")


def feature_value(value: object, texts: dict[float, str] | None = None) -> float:
    """A number as it is, a boolean as 0 or 1, null as NaN, and text as the number or category it spells.

    A category's code and text are added to `texts`, if given, so that an alert can name the category.

    >>> [feature_value(value) for value in (2, True, None, "", " 1e3 ")]
    [2.0, 1.0, nan, nan, 1000.0]
    >>> feature_value("red") == feature_value("red") != feature_value("Red")
    True
    """
    if isinstance(value, float):
        return value
    if isinstance(value, str):
        return _text_value(value.strip(), texts)
    if value is None:
        return math.nan
    if isinstance(value, _NUMBERS):
        try:
            return float(value)
        except OverflowError:
            return -math.inf if value < 0 else math.inf
    if is_null(value):
        return math.nan
    raise ValueError(f"a feature must be a number, a boolean, text or null, not {type(value).__name__}")


def as_categories(values: Floats, texts: dict[float, str]) -> Floats:
    """A copy of `values` in which each number is a category. Blanks and categories stay as they are.

    >>> texts = {}
    >>> codes = as_categories(np.array([5411.0, math.nan, 0.5]), texts)
    >>> [texts.get(code) for code in codes.tolist()]
    ['5411', None, '0.5']
    """
    is_number = (values < FIRST_CATEGORY) | (values >= 2 * FIRST_CATEGORY)
    numbers, places = np.unique(values[is_number], return_inverse=True)
    categories = list(map(_number_category, numbers.tolist()))
    texts.update(categories)
    coded = values.copy()
    coded[is_number] = np.array([code for code, _ in categories])[places]
    return coded


@functools.lru_cache(maxsize=2**14)
def _number_category(number: float) -> tuple[float, str]:
    text = str(int(number)) if number.is_integer() else repr(number)
    return _category_code(text), text


def _category_code(text: str) -> float:
    digest = hashlib.blake2b(text.encode(errors="surrogatepass"), digest_size=6).digest()
    return FIRST_CATEGORY * (1 + int.from_bytes(digest) / 2**48)


def _text_value(text: str, texts: dict[float, str] | None) -> float:
    if not text or text == _UNAVAILABLE:
        return math.nan
    if _NUMBER.fullmatch(text):
        return float(text)
    code = _category_code(text)
    if texts is not None:
        texts[code] = text
    return code
