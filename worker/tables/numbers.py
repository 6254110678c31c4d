"""Reads numbers as people write them: 1,234.5, 1.234,5, 1 234,5, −3, (3), 12 kg."""

import math
import re
import shlex
import unicodedata
from collections import Counter
from collections.abc import Iterable

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from cdm.arrays import Floats
from worker.tables.cells import MISSING_TEXT, as_text, each_distinct, is_missing, is_numeric, quoted

WORDS = {"true": 1.0, "false": 0.0} | {
    sign + word: float(sign + "inf") for sign in ("", "+", "-") for word in ("inf", "infinity", "∞")
}
_EXPONENT = r"(?:[eE][+-]?\d+)?"
_SPELLINGS = {
    ".": re.compile(
        rf"[+-]?(?:(?:\d+|[1-9]\d{{0,2}}(?:(?:,\d\d)*,\d{{3}}|[ '’]\d{{3}})+)(?:\.\d*)?|\.\d+){_EXPONENT}"
    ),
    ",": re.compile(rf"[+-]?(?:(?:\d+|[1-9]\d{{0,2}}(?:[. '’]\d{{3}})+)(?:,\d+)?|,\d+){_EXPONENT}"),
}
_PLAIN = {".": str.maketrans("", "", ", '’"), ",": str.maketrans(",", ".", ". '’")}
# A unit is a currency or percent sign, or a word after a space or decimals. So "3rd" and "4K" have none.
_UNIT = re.compile(r"[$€£¥₹]|%$|(?<=\d )[^\d\s.,+-]\S{0,7}$|(?<=[.,]\d)\d*([^\d\s.,()+-]{1,8})$")
_MISSING = pa.array(sorted(MISSING_TEXT))


def readings(text: str, unit: str = "") -> dict[str, float]:
    """The cell's value under each decimal mark with which it is a valid number. Empty for a word."""
    text = (
        unicodedata.normalize("NFKC", text.replace(unit, "", 1) if unit else text).replace("−", "-").strip()
    )
    if text.casefold() in WORDS:
        return dict.fromkeys(_SPELLINGS, WORDS[text.casefold()])
    if text.startswith("(") and text.endswith(")"):
        text = "-" + text[1:-1].strip()
    elif text.endswith("-"):
        text = "-" + text[:-1]
    return {
        mark: float(text.translate(_PLAIN[mark]))
        for mark, spelling in _SPELLINGS.items()
        if len(text) < 400 and spelling.fullmatch(text)
    }


def common_unit(values: list[str]) -> str:
    """The unit that most of these numbers are written with, or an empty string."""
    units = Counter(match[1] or match[0] for value in values if (match := _UNIT.search(value)))
    if not units:
        return ""
    unit = units.most_common(1)[0][0]
    return unit if 2 * sum(unit in v and bool(readings(v, unit)) for v in values) > len(values) else ""


def shown_marks(values: Iterable[str], unit: str = "") -> Counter[str]:
    """How many cells can be read with only a point, and with only a comma, as the decimal mark."""
    found = (readings(value, unit) for value in values)
    return Counter(mark for reading in found if len(reading) == 1 for mark in reading)


def plain_numbers(cells: pa.Array, mark: str = ".") -> Floats | None:
    """Converts the column with Arrow, which is fast. None unless it has only plain numbers and blanks."""
    if not is_numeric(cells):
        cells = as_text(cells)
        if mark == ",":
            if pc.match_substring(cells, ".").true_count:
                return None
            cells = pc.replace_substring(cells, ",", ".")
    try:
        numbers = cells.cast(pa.float64(), safe=False)
    except pa.ArrowInvalid:
        cells = pc.utf8_trim_whitespace(cells)
        try:
            numbers = pc.if_else(pc.is_in(cells, _MISSING), None, cells).cast(pa.float64())
        except pa.ArrowInvalid:
            return None
    return np.asarray(numbers.to_numpy(zero_copy_only=False), np.float64)


class NumberReader:
    """Reads one column of numbers.

    An ambiguous cell such as 1,234 takes the decimal mark of the column's other cells (`mark`), or else that
    of the other columns (`table_mark`).
    """

    def __init__(self, unit: str, mark: str | None, name: str) -> None:
        self.unit, self.mark, self._name = unit, mark, name
        self.table_mark: str | None = None
        self.points_may_group = False

    def __call__(self, cells: pa.Array) -> Floats:
        mark = self.mark or self.table_mark
        ambiguous = mark is None and self.points_may_group and pc.match_substring(cells, ".").true_count
        if not ambiguous and (numbers := plain_numbers(cells, mark or ".")) is not None:
            return numbers
        if self.mark is None and (marks := shown_marks(filter(None, as_text(cells).to_pylist()), self.unit)):
            self.mark = marks.most_common(1)[0][0]
        return each_distinct(cells, self._number, np.float64)

    def _number(self, text: str) -> float:
        if is_missing(text):
            return math.nan
        found = readings(text, self.unit)
        mark = self.mark or self.table_mark
        if not found:
            raise ValueError(
                f"{quoted(text)} is not a number, as the column's other cells are. "
                "Correct or empty the cell, leave the column out with --ignore, "
                f"or read it as categories with --text {shlex.quote(self._name)}"
            )
        if mark is None and ("," in text or self.points_may_group) and len(set(found.values())) > 1:
            raise ValueError(
                f"{quoted(text)} may be {found['.']:g} or {found[',']:g}. "
                "Save the file with commas between cells, decimal points and no thousands separators"
            )
        if mark and mark not in found:
            name = "point" if mark == "." else "comma"
            raise ValueError(f"{quoted(text)} does not fit the other cells, which have a decimal {name}")
        return found[mark] if mark else next(iter(found.values()))
