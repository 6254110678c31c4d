"""Encodes a buffer's samples as the records that `cdm ingest` writes to the samples topic."""

import itertools
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import msgspec
import numpy as np
from numpy.typing import NDArray

from cdm.arrays import Floats, Ints
from cdm.times import NO_TIME
from cdm.values import FIRST_CATEGORY
from worker.reading.buffer import BufferColumns, SampleBuffer, Tags
from worker.reading.mapping.described import MARK, described_time, encode_described
from worker.reading.mapping.features import Texts, valid_text
from worker.reading.packed import MOST_VALUE_BYTES, encode_packs
from worker.reading.shape import Shape
from worker.records.record import RecordLike
from worker.records.refusal import Refusal

_encode = msgspec.msgpack.encode
_FLOAT64 = b"\xcb"
_TABLE_BYTES = 2**18
# Writing and reading a pack costs as much as about this many single copies, so shorter runs are not packed.
_FEWEST_PACKED = 16


@dataclass
class Copies:
    records: list[tuple[bytes, bytes]]
    """The key and the value of each record to write."""
    samples: int
    """How many samples those records hold."""
    refused: list[tuple[RecordLike, Refusal]]
    """The input records whose copies would be too large."""


def encode_copies(buffer: SampleBuffer, pack: int | None = None) -> Copies:
    """A copy of each monitored sample or, with `pack`, packs of up to that many. Each class keeps its order.

    An input record whose samples share one time stays one record, since splitting it would change alerts.
    """
    columns = buffer.columns()
    chosen = columns.of_class(None)
    # The value and the sample count of each record to write, at the index of its first sample.
    values = np.full(len(buffer), None, object)
    counts, is_free = np.zeros(len(buffer), np.int64), np.zeros(len(buffer), bool)
    is_free[chosen] = True
    for index, reading in buffer.grouped.items():
        if is_free[index]:
            values[index], counts[index] = encode_described(reading), len(reading.rows)
            is_free[index : index + len(reading.rows)] = False
    for run in _runs_to_pack(columns, chosen, is_free, min(pack, _FEWEST_PACKED)) if pack else ():
        start, is_free[run] = 0, False
        for count, value in encode_packs(columns.batch(run, buffer.tags[run[0]].shape), pack or 1):
            values[run[start]], counts[run[start]] = value, count
            start += count
    singles = np.flatnonzero(is_free)
    values[singles], counts[singles] = _single_copies(columns, singles, buffer.codes.texts), 1
    return _within_limit(buffer, values, counts)


def _runs_to_pack(
    columns: BufferColumns, chosen: Ints, is_free: NDArray[np.bool_], fewest: int
) -> Iterator[Ints]:
    """The runs of at least `fewest` consecutive samples of a class that have the same feature names."""
    keys = columns.keys.codes
    order = chosen[np.argsort(keys[chosen], kind="stable")]
    differs = np.diff(keys[order]) | np.diff(columns.shape_codes[order]) | np.diff(is_free[order])
    edges = np.array([0, *(np.flatnonzero(differs) + 1).tolist(), len(order)])
    for at in np.flatnonzero(np.diff(edges) >= fewest).tolist():
        run = order[edges[at] : edges[at + 1]]
        if is_free[run[0]] and columns.tags[columns.codes[run[0]]].width:
            yield run


def _within_limit(buffer: SampleBuffer, values: NDArray[np.object_], counts: Ints) -> Copies:
    columns, indices, refused = buffer.columns(), np.flatnonzero(counts), []
    sizes = np.fromiter(map(len, values[indices].tolist()), np.int64, len(indices))
    for at in np.flatnonzero(sizes > MOST_VALUE_BYTES).tolist():
        detail = f"as a sample it has {sizes[at]} bytes; the limit is {MOST_VALUE_BYTES}"
        refused.append((buffer.records[indices[at]], Refusal("too_large", detail)))
    indices = indices[sizes <= MOST_VALUE_BYTES]
    keys = np.array([(tags.key or "").encode() for tags in columns.tags], object)[columns.codes[indices]]
    return Copies(
        list(zip(keys.tolist(), values[indices].tolist(), strict=True)), int(counts[indices].sum()), refused
    )


def _single_copies(columns: BufferColumns, chosen: Ints, texts: Texts) -> NDArray[np.object_]:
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
    return copies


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
    has_text = list(np.any(rows >= FIRST_CATEGORY, axis=0))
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
