"""The file of a saved monitor: a ZIP archive of `monitor.json` and each class's bytes."""

import dataclasses
import json
import os
import uuid
import zipfile
import zlib
from collections.abc import Sequence
from pathlib import Path
from typing import IO, Any

from cdm.engine.snapshot import ClassSnapshot
from cdm.method import Method, Unlabelled

VERSION = 3
"""The newest version. A monitor is written in the oldest version that can hold it."""
_INDEX = "monitor.json"
_MODEL = "model"
_PARTS = ("counters", "model", "running", "buffer")
# Written only where they are not empty.
_LATER_PARTS = ("notes", "recent", "errors", "window", "reference", "extra", "history")


@dataclasses.dataclass(frozen=True)
class Saved:
    arl0: float
    method: Method
    names: tuple[str, ...] | None = None
    position: int = 0
    classes: Sequence[ClassSnapshot] = ()
    # These need version 3.
    unlabelled: Unlabelled = "skip"
    model_settings: dict[str, float] = dataclasses.field(default_factory=dict)
    model: bytes = b""
    """The model monitor's state."""

    @property
    def version(self) -> int:
        if self.model_settings or self.unlabelled != "skip":
            return 3
        return max([self.method.version, *(snapshot.version for snapshot in self.classes)])


def write(path: str | os.PathLike[str], saved: Saved) -> None:
    draft = Path(f"{os.fspath(path)}.{uuid.uuid4().hex}.tmp")
    try:
        with draft.open("xb") as file:
            write_to(file, saved)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def write_to(file: IO[bytes], saved: Saved) -> None:
    index = {
        "version": saved.version,
        "arl0": saved.arl0,
        "method": saved.method.stored(),
        "names": saved.names,
        "width": saved.classes[0].width if saved.classes else 0,
        "position": saved.position,
        "labels": [snapshot.label for snapshot in saved.classes],
    }
    if saved.version >= 3:
        index |= {"unlabelled": saved.unlabelled, "model_settings": saved.model_settings}
    with zipfile.ZipFile(file, "w") as archive:
        # A bare ZipInfo carries no clock time, so equal monitors give equal files.
        archive.writestr(zipfile.ZipInfo(_INDEX), json.dumps(index))
        if saved.model:
            archive.writestr(zipfile.ZipInfo(_MODEL), saved.model)
        for number, snapshot in enumerate(saved.classes):
            parts = {part: getattr(snapshot, part) for part in _PARTS}
            parts |= {part: data for part in _LATER_PARTS if (data := getattr(snapshot, part))}
            parts |= {"texts": json.dumps(snapshot.texts)} if snapshot.texts else {}
            for part, data in parts.items():
                archive.writestr(zipfile.ZipInfo(f"{number}/{part}"), data)


def read(source: str | os.PathLike[str] | IO[bytes]) -> Saved:
    name = os.fspath(source) if isinstance(source, str | os.PathLike) else "the pickle"
    try:
        with zipfile.ZipFile(source) as archive:
            index = json.loads(archive.read(_INDEX))
            if index["version"] in range(1, VERSION + 1):
                return _read(archive, index)
    except (zipfile.BadZipFile, zlib.error, EOFError, KeyError, TypeError, ValueError) as error:
        raise ValueError(f"{name} is not a saved monitor, or is damaged: {error}") from None
    raise ValueError(
        f"{name} has format version {index['version']!r}, and this release reads up to {VERSION}: "
        "upgrade cdm-worker"
    )


def _read(archive: zipfile.ZipFile, index: dict[str, Any]) -> Saved:
    method, names = Method(**index["method"]), index["names"] and tuple(index["names"])
    present, classes = set(archive.namelist()), []
    for number, label in enumerate(index["labels"]):
        wanted = [*_PARTS, *(part for part in (*_LATER_PARTS, "texts") if f"{number}/{part}" in present)]
        parts = {part: archive.read(f"{number}/{part}") for part in wanted}
        texts = tuple((float(code), str(text)) for code, text in json.loads(parts.pop("texts", b"[]")))
        classes.append(ClassSnapshot(label, method, index["width"], **parts, texts=texts))
    settings = dict(index.get("model_settings", {}))
    later = (index.get("unlabelled", "skip"), settings, archive.read(_MODEL) if settings else b"")
    return Saved(index["arl0"], method, names, index["position"], classes, *later)
