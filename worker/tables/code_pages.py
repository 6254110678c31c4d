"""Guesses the code page of text that is not Unicode."""

import re

from charset_normalizer import from_bytes

from worker.tables.grid import TableError

# What Windows saves "ANSI" text in, the commonest first.
_CODE_PAGES = (
    *("cp1252", "cp1251", "cp1250", "gbk", "cp932", "cp949", "cp950"),
    *("cp1254", "cp1253", "cp1257", "cp1255", "cp1256", "cp874"),
)
# Only bytes below 0x40 end a cell: the others can be the second half of a two-byte character.
_CELL_END = re.compile(rb'[\r\n\t,;"]')
_MAX_CELLS = 500


def guess_code_page(data: bytes) -> str:
    """The likeliest code page, judged on the distinct cells that are not ASCII: digits would drown them."""
    pieces = _CELL_END.split(data)
    cells = list(dict.fromkeys(cell for cell in pieces[:-1] or pieces if not cell.isascii()))
    sample = b" ".join(cells[:_MAX_CELLS] or pieces[-1:])
    matches = from_bytes(sample, cp_isolation=list(_CODE_PAGES), threshold=1.0, preemptive_behaviour=False)
    if not matches:
        raise TableError("it is not text in UTF-8, UTF-16 or a Windows code page: save it as UTF-8")
    ranked = [
        (round(match.chaos, 1), _CODE_PAGES.index(name), name)
        for match in matches
        for name in match.could_be_from_charset
        if name in _CODE_PAGES
    ]
    return min(ranked)[2]
