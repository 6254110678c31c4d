"""Opens a file or standard input, and undoes its compression."""

import bz2
import gzip
import io
import lzma
import os
import shutil
import stat
import sys
import tempfile
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import IO, Any

import pyarrow as pa

from worker.errors import UserError
from worker.tables.grid import TableError
from worker.terminal import printable

# What the disk, the decompressors and Arrow raise on a damaged file.
_DAMAGE = (OSError, EOFError, UnicodeError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, pa.ArrowException)
_ZIP = b"PK\x03\x04"
_MAX_LAYERS = 3


@contextmanager
def explained(name: str) -> Iterator[None]:
    """Turns any fault of a file into a `UserError` that starts with the file's name."""
    try:
        yield
    except (TableError, *_DAMAGE) as error:
        cause = str(error) if isinstance(error, TableError) else getattr(error, "strerror", None)
        raise UserError(printable(f"{name}: {cause or f'it is damaged or cut short ({error})'}")) from None


class TableSource:
    """A file's decompressed bytes. The compression is recognised by content, as a pipe has no name."""

    def __init__(self, path: str, resources: ExitStack) -> None:
        self._resources = resources
        self._file: IO[bytes] = sys.stdin.buffer if path == "-" else resources.enter_context(open(path, "rb"))  # noqa: SIM115
        self._size = _regular_size(self._file)
        self._stream = self._file
        self._workbook: IO[bytes] | None = None
        self._unread = b""
        self.start = b""
        """The first few decompressed bytes, which show the format."""
        self._peek()
        for _ in range(_MAX_LAYERS):
            if (inner := self._unwrapped()) is None:
                break
            self._stream = resources.enter_context(inner)
            self._peek()

    def read(self, size: int = -1) -> bytes:
        start, self._unread = self._unread, b""
        if 0 <= size < len(start):
            self._unread = start[size:]
            return start[:size]
        return start + self._stream.read(size - len(start) if size >= 0 else -1)

    def random_access(self) -> IO[bytes]:
        """The bytes as a file that can seek, for the formats that keep their index at the end."""
        if self._workbook is not None:
            return self._workbook
        if self._stream is self._file and self._size is not None:
            self._file.seek(0)
            return self._file
        copy = self._resources.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
        shutil.copyfileobj(self, copy)
        copy.seek(0)
        return copy

    @property
    def is_workbook(self) -> bool:
        return self._workbook is not None

    def share_read(self) -> float | None:
        """How much of the file has been read; None for a pipe."""
        if not self._size:
            return None
        return 1.0 if self._file.closed else self._file.tell() / self._size

    def _peek(self) -> None:
        self.start = self._unread = self._stream.read(10)

    def _unwrapped(self) -> Any:
        if self.start.startswith(b"\x1f\x8b"):
            return gzip.GzipFile(fileobj=self._rest())
        if self.start.startswith(b"BZh") and self.start[4:] == b"1AY&SY":
            return bz2.BZ2File(self._rest())
        if self.start.startswith(b"\xfd7zXZ\0"):
            return lzma.LZMAFile(self._rest())
        if self.start.startswith(b"\x28\xb5\x2f\xfd"):
            return pa.CompressedInputStream(self._rest(), "zstd")
        return self._zip_member() if self.start.startswith(_ZIP) else None

    def _rest(self) -> IO[bytes]:
        return io.BufferedReader(_Rejoined(self._unread, self._stream))

    def _zip_member(self) -> IO[bytes] | None:
        file = self.random_access()
        archive = zipfile.ZipFile(file)
        names = [name for name in archive.namelist() if not name.endswith("/") and "__MACOSX/" not in name]
        if "[Content_Types].xml" in names:
            self._workbook = file
            return None
        if "mimetype" in names:
            raise TableError("it is an OpenDocument file: save it as xlsx or CSV")
        if len(names) != 1:
            raise TableError(f"the zip archive holds {len(names)} files: unpack the one to read")
        try:
            return archive.open(names[0])
        except RuntimeError as error:
            raise TableError(f"cannot unpack the zip archive: {error}") from None


class _Rejoined(io.RawIOBase):
    """A stream with its first bytes put back, as a pipe cannot rewind."""

    def __init__(self, start: bytes, rest: IO[bytes]) -> None:
        self._start, self._rest = start, rest

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        data, self._start = self._start[: len(buffer)], self._start[len(buffer) :]
        data = data or self._rest.read(len(buffer))
        buffer[: len(data)] = data
        return len(data)


def _regular_size(file: IO[bytes]) -> int | None:
    try:
        status = os.fstat(file.fileno())
    except OSError:
        return None
    return status.st_size if stat.S_ISREG(status.st_mode) else None
