"""Turns bytes in any usual encoding into chunks of whole lines."""

import codecs
import re
from collections.abc import Iterator
from typing import NamedTuple

from worker.tables.code_pages import guess_code_page
from worker.tables.grid import TableError
from worker.tables.source import TableSource

CHUNK_BYTES = 1 << 20
_MAX_LINE = 64 << 20
# Byte order marks. UTF-32's come first, because its little-endian mark starts like UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_WORD = re.compile(r"[^\s,;|\"]*[^\x00-\x7f][^\s,;|\"]*")


class TextBlock(NamedTuple):
    """Whole lines, each ended by a line feed, and the number of the first."""

    line: int
    text: str

    def lines(self) -> Iterator[tuple[int, str]]:
        return enumerate(self.text.split("\n")[:-1], self.line)


def read_chunks(source: TableSource, notices: list[str]) -> Iterator[TextBlock]:
    line, rest = 1, ""
    for piece in _decoded(source, notices):
        text = rest + piece
        # A carriage return at the very end may be half of a Windows line end.
        end = max(text.rfind("\n"), text.rfind("\r", 0, -1)) + 1
        text, rest = _with_line_feeds(text[:end]), text[end:]
        if len(rest) > _MAX_LINE:
            raise TableError(f"line {line} is longer than {_MAX_LINE >> 20} MB")
        if text:
            yield TextBlock(line, text)
            line += text.count("\n")
    # Old DOS programs end a file with Ctrl-Z.
    if rest := rest.rstrip("\r\x1a"):
        yield TextBlock(line, rest + "\n")


def _with_line_feeds(text: str) -> str:
    return text.replace("\r\n", "\n").replace("\r", "\n") if "\r" in text else text


def _decoded(source: TableSource, notices: list[str]) -> Iterator[str]:
    encoding = _marked_encoding(source.start)
    decoder = codecs.getincrementaldecoder(encoding or "ascii")()
    line = 1
    while True:
        data = source.read(CHUNK_BYTES)
        # ASCII is the same in every code page, so the encoding is chosen at the first byte that is not.
        if encoding is None and not data.isascii():
            data += source.read(CHUNK_BYTES)
            encoding = _unmarked_encoding(data, notices)
            decoder = codecs.getincrementaldecoder(encoding)()
        try:
            text = decoder.decode(data, final=not data)
        except UnicodeDecodeError as error:
            line += error.object[: error.start].decode(error.encoding, "ignore").count("\n")
            name = str(encoding).removesuffix("-sig").upper()
            raise TableError(
                f"line {line} is not {name} text, as the rest is: correct it and save the file as UTF-8"
            ) from None
        if not data:
            return
        line += text.count("\n")
        yield text


def _marked_encoding(start: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if start.startswith(mark):
            return encoding
    # UTF-16 without a byte order mark has a zero byte beside each ASCII letter.
    for zeros, letters, encoding in ((1, 0, "utf-16-le"), (0, 1, "utf-16-be")):
        if len(start) >= 4 and not any(start[zeros::2]) and all(start[letters::2]):
            return encoding
    return None


def _unmarked_encoding(data: bytes, notices: list[str]) -> str:
    text = codecs.getincrementaldecoder("utf-8")("replace").decode(data)
    broken = text.count("\ufffd") - data.count("\ufffd".encode())
    foreign = len(text) - len(text.encode("ascii", "ignore"))
    if b"\0" in data[:1024] and broken:
        raise TableError("it is not CSV, TSV, JSON Lines, Parquet, ARFF or xlsx")
    # Text that is mostly valid UTF-8 is read as UTF-8, so that the error names the line of a stray byte.
    if broken <= foreign / 4:
        return "utf-8"
    encoding = guess_code_page(data)
    lines = (line for line in data.decode(encoding, "ignore").splitlines() if not line.isascii())
    example = _WORD.search(next(lines, "")[:10_000])
    shown = f", which gives {example[0][:40]!r}" if example else ""
    notices.append(f"not UTF-8: read as {encoding}{shown}. If that is wrong, save the file as UTF-8")
    return encoding
