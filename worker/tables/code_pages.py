"""Guesses the code page of text that is not Unicode."""

import re

from charset_normalizer import from_bytes

from worker.tables.grid import TableError

# Signs that stand beside numbers and words in any language.
_SIGNS = "€£¥°µ²³±×§©®™«»¿¡ªº‘’“”„–—…•№´\xa0"


def _latin(letters: str) -> str:
    """A pattern for what a language with these accented letters does not write.

    That is any other letter, a sign inside a word, a capital after a small letter, or four accents in a row.
    """
    foreign = rf"[^\0-\x7fß{letters}{letters.upper()}{_SIGNS}]"
    return foreign + r"|[a-z][£¥²³±×§©®¿¡ªº][a-z]|[a-z][À-ÖØ-Þ]|[^\0-\x7f]{4}"


def _alphabet(small: str, capital: str = r"\0") -> str:
    """A pattern for what a language with this non-Latin alphabet does not write.

    That is any other letter, a Latin letter in the same word, or a capital after a small letter.
    """
    own = f"[{small}{capital}]"
    return rf"[^\0-\x7f{small}{capital}{_SIGNS}]|[A-Za-z]{own}|{own}[A-Za-z]|[{small}][{capital}{_SIGNS}]\w"


# Windows' code pages, the commonest first, each with a pattern for what its languages do not write.
_UNLIKELY = {
    "cp1252": _latin("à-öø-ÿœšž"),
    "cp1251": _alphabet("а-яёєіїґў", "А-ЯЁЄІЇҐЎ"),
    "cp1250": _latin("áâăäąćčçďđéęěíîĺľłńňóôöőŕřśšşťţúůüűýźżž"),
    "cp949": r"[^\0-\x7f가-힣]|[A-Za-z][가-힣]|[가-힣][A-Za-z]",
    "gbk": r"[^\0-\x7f一-鿿　-〿！-～à-ü]|[a-z][一-鿿][a-z]",
    "cp932": r"[^\0-\x7f一-鿿　-ヿ！-～]|[a-z][一-鿿][a-z]",
    "cp950": r"[^\0-\x7f一-鿿　-〿！-～]|[a-z][一-鿿][a-z]",
    "cp1253": _alphabet("ά-ώ", "Ά-Ϋ"),
}
# The lead bytes of each two-byte code page's everyday characters.
_EVERYDAY = {
    "cp949": range(0xB0, 0xC9),
    "gbk": range(0xA1, 0xD8),
    "cp932": range(0x81, 0x99),
    "cp950": range(0xA1, 0xC7),
}
# Only bytes below 0x40 end a cell: the others can be the second half of a two-byte character.
_CELL_END = re.compile(rb'[\r\n\t,;"]')
_MAX_CELLS = 500


def guess_code_page(data: bytes) -> str:
    """The likeliest code page. Only the distinct non-ASCII cells are judged, as most of a table is digits.

    charset-normalizer needs running text, and takes a few French labels for Czech. So it only gets the
    files that fit none of the common code pages.
    """
    pieces = _CELL_END.split(data)
    cells = list(dict.fromkeys(cell for cell in pieces[:-1] if not cell.isascii()))
    sample = b" ".join(cells[:_MAX_CELLS] or pieces[-1:])
    likeliest = min(_UNLIKELY, key=lambda page: _oddness(sample, page))
    if _oddness(sample, likeliest) <= 0.1:
        return likeliest
    if match := from_bytes(sample, preemptive_behaviour=False).best():
        return match.encoding
    raise TableError("it is not text in UTF-8, UTF-16 or a known code page: save it as UTF-8")


def _oddness(sample: bytes, page: str) -> float:
    """The number of unlikely spellings under this code page, divided by that of non-ASCII characters."""
    try:
        text = sample.decode(page)
    except UnicodeDecodeError:
        return float("inf")
    foreign = [character for character in text if not character.isascii()]
    odd = len(re.findall(_UNLIKELY[page], text))
    if page in _EVERYDAY:
        codes = (character.encode(page, "replace") for character in foreign)
        odd += sum(
            code[0] not in _EVERYDAY[page] or (page in ("cp949", "gbk") and code[-1] < 0xA1) for code in codes
        )
    return odd / max(len(foreign), 1)
