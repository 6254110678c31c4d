"""Encodes a buffer's samples as the records that `cdm ingest` writes to the samples topic."""

import itertools
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field

import msgspec
import numpy as np

from cdm.arrays import Floats, Ints
from cdm.times import NO_TIME
from cdm.values import FIRST_CATEGORY
from worker.reading.buffer import BufferColumns, SampleBuffer, Tags, groups
from worker.reading.mapping.described import MARK, described_time, encode_described
from worker.reading.mapping.features import Texts, valid_text
from worker.reading.packed import MOST_VALUE_BYTES, encode_packs
from worker.reading.shape import Shape
from worker.records.record import RecordLike
from worker.records.refusal import Refusal

_encode = msgspec.msgpack.encode
_FLOAT64 = b"\xcb"
_TABLE_BYTES = 2**18


@dataclass
class Copies:
    records: list[tuple[bytes, bytes]] = field(default_factory=list)
    """The key and the value of each record to write."""
    samples: int = 0
    """How many samples those records hold."""
    refused: list[tuple[RecordLike, Refusal]] = field(default_factory=list)
    """The input records whose copies would be too large."""


def encode_copies(buffer: SampleBuffer, pack: int | None = None) -> Copies:
    """A copy of each monitored sample or, with `pack`, packs of up to that many. Each class keeps its order.

    An input record whose samples share one time stays one record, since splitting it would change alerts.
    """
    columns = buffer.columns()
    chosen = columns.of_class(None)
    whole = {index: reading for index, reading in buffer.grouped.items() if reading.shares_time}
    alone = np.ones(len(buffer), bool)
    for index, reading in whole.items():
        alone[index : index + len(reading.rows)] = False
    values = {index: encode_described(whole[index]) for index in whole if buffer.tags[index].key is not None}
    if pack is None:
        singles = chosen[alone[chosen]]
        indices, encoded = singles.tolist(), _single_copies(columns, singles, buffer.codes.texts)
    else:
        packs = dict(_packs(columns, chosen, alone, pack))
        indices, encoded = list(packs), list(packs.values())
    if values or pack:
        values |= zip(indices, encoded, strict=True)
        indices = sorted(values)
        encoded = [values[index] for index in indices]
    keys = np.array([(tags.key or "").encode() for tags in columns.tags], object)[columns.codes[indices]]
    copies = Copies(list(zip(keys.tolist(), encoded, strict=True)), len(chosen))
    if max(map(len, encoded), default=0) > MOST_VALUE_BYTES:
        for index, value in zip(indices, encoded, strict=True):
            if len(value) > MOST_VALUE_BYTES:
                detail = f"as a sample it has {len(value)} bytes; the limit is {MOST_VALUE_BYTES}"
                copies.refused.append((buffer.records[index], Refusal("too_large", detail)))
                copies.samples -= len(whole[index].rows) if index in whole else 1
        copies.records = [record for record in copies.records if len(record[1]) <= MOST_VALUE_BYTES]
    return copies


def _packs(columns: BufferColumns, chosen: Ints, alone: Ints, most: int) -> Iterator[tuple[int, bytes]]:
    """Each pack with the index of its first sample. A pack ends where its class's feature names change."""
    for _, places in groups(columns.keys.codes[chosen]):
        own = chosen[places]
        for run in np.split(own, np.flatnonzero(np.diff(columns.shape_codes[own]) | np.diff(alone[own])) + 1):
            if not alone[run[0]]:
                continue
            shape = columns.tags[columns.codes[run[0]]].shape
            if not shape.width:  # a pack cannot hold samples without features
                yield from zip(run.tolist(), _single_copies(columns, run, {}), strict=True)
                continue
            start = 0
            for count, value in encode_packs(columns.batch(run, shape), most):
                yield int(run[start]), value
                start += count


def _single_copies(columns: BufferColumns, chosen: Ints, texts: Texts) -> list[bytes]:
    """The bytes that `encode_described` gives for each sample, built a column at a time for speed."""
    copies = np.empty(len(chosen), object)
    for shape, places in columns.by_shape(chosen):
        samples = chosen[places]
        used, codes = np.unique(columns.codes[samples], return_inverse=True)
        frames, times = (
            np.array([_frame(columns.tags[code]) for code in used.tolist()], object),
            columns.times[samples],
        )
        parts = [
            frames[codes, (times != NO_TIME).astype(np.int64)].tolist(),
            *_features(shape, columns.rows(samples, shape.width), texts),
            frames[codes, 2].tolist(),
            _times(times),
        ]
        copies[places] = np.fromiter(map(b"".join, zip(*parts, strict=False)), object, len(samples))
    listed: list[bytes] = copies.tolist()
    return listed


def _frame(tags: Tags) -> tuple[bytes, bytes, bytes]:
    """The bytes before the features of a sample without a time and with one, and the bytes after them."""
    fields = {name: value for name in ("prediction", "version") if (value := getattr(tags, name))}
    start = MARK + _encode({"label": tags.label})[1:] + _encode("features")
    first_byte = 0x83 + len(fields)  # a map of this many entries
    return bytes([first_byte]) + start, bytes([first_byte + 1]) + start, _encode(fields)[1:]


def _features(shape: Shape, rows: Floats, texts: Texts) -> Iterator[Iterable[bytes]]:
    """Columns of bytes that, joined for each sample, are its features in msgpack."""
    if shape.names is None:
        keys, empty = [b""] * shape.width, _encode([None] * shape.width)
    else:
        keys, empty = list(map(_encode, shape.names)), _encode(dict.fromkeys(shape.names))
    yield itertools.repeat(
        empty[: len(empty) - sum(map(len, keys)) - shape.width]
    )  # the map's or list's header
    has_text = (rows >= FIRST_CATEGORY).any(axis=0).tolist()
    for is_text, run in itertools.groupby(range(shape.width), has_text.__getitem__):
        places = list(run)
        if is_text:
            yield from (_text_cells(keys[at], rows[:, at], texts) for at in places)
        else:
            yield _fixed_cells(
                [keys[at] + _FLOAT64 for at in places], rows[:, places[0] : places[-1] + 1], ">f8"
            )


def _text_cells(key: bytes, values: Floats, texts: Texts) -> list[bytes]:
    distinct, places = np.unique(values.view(np.int64), return_inverse=True)
    cells = [
        key + _encode(valid_text(texts[v]) if v in texts else v) for v in distinct.view(np.float64).tolist()
    ]
    listed: list[bytes] = np.array(cells, object)[places].tolist()
    return listed


def _fixed_cells(prefixes: list[bytes], rows: Floats | Ints, dtype: str) -> list[bytes]:
    """For each row, its numbers as 8 bytes each, every one behind its column's prefix."""
    pattern = np.frombuffer(b"".join(prefix + bytes(8) for prefix in prefixes), np.uint8)
    ends = list(itertools.accumulate(len(prefix) + 8 for prefix in prefixes))
    # One table is filled again and again: fresh memory for all rows would cost more than the copying.
    table = np.tile(pattern, (min(len(rows), 1 + _TABLE_BYTES // len(pattern)), 1))
    columns = [table[:, end - 8 : end].view(dtype)[:, 0] for end in ends]
    listed: list[bytes] = []
    for start in range(0, len(rows), len(table)):
        some = rows[start : start + len(table)]
        for column, values in zip(columns, some.T, strict=True):
            column[: len(some)] = values
        listed += table[: len(some)].view(f"V{len(pattern)}")[:, 0].tolist()
    return listed


def _times(times: Ints) -> list[bytes]:
    key = _encode("time")
    cells = _fixed_cells([key + b"\xcf"], times[:, None], ">i8")
    for at in np.flatnonzero((times < 10**11) | (times >= 10**14)).tolist():
        cells[at] = b"" if times[at] == NO_TIME else key + _encode(described_time(int(times[at])))
    return cells
