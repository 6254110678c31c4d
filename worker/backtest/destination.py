"""Checks and writes the files that `--report` and `--summary` name."""

import os
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

from worker.errors import UserError
from worker.terminal import printable

_KINDS = {"--report": ("web page", ".html", ".htm"), "--summary": ("JSON file", ".json", ".jsonl")}


@dataclass(frozen=True)
class Destination:
    flag: str
    path: Path

    def check(self, inputs: Iterable[str]) -> None:
        """Raises UserError if the file cannot be written or would overwrite data."""
        path, (kind, *suffixes) = self.path, _KINDS[self.flag]
        if path.exists() and any(os.path.exists(each) and path.samefile(each) for each in inputs):
            raise UserError(f"{self} would overwrite the data")
        # `--report data.csv`, typed as if the flag took no value, must not destroy the file.
        if path.is_file() and path.stat().st_size and path.suffix.lower() not in suffixes:
            raise UserError(f"{self} would overwrite a file that is not a {kind}: choose another name")
        if (
            path.is_dir()
            or not path.parent.is_dir()
            or not os.access(path if path.exists() else path.parent, os.W_OK)
        ):
            raise UserError(f"{self}: no file can be written there")

    def write(self, content: bytes, inputs: Iterable[str]) -> None:
        """`inputs` are the files that were read, which for a pattern or a folder were not known at first."""
        self.check(inputs)
        try:
            self.path.write_bytes(content)
        except OSError as error:
            raise UserError(f"{self}: {error.strerror}") from None

    def __str__(self) -> str:
        return f"{self.flag} {printable(str(self.path))}"
