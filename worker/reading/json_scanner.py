"""Reads a run of JSON records that one program wrote, with no Python object for each value.

Such records are the same bytes but for their values. The scanner is a quicker form of one of the fast path's
templates: it finds out what each value means by giving the template a record with marked values.
"""

import contextlib
import itertools
import re
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import msgspec
import numpy as np
from numpy.typing import NDArray

from cdm.arrays import Floats, Ints
from cdm.times import event_time
from worker.reading.buffer import Codes, SampleBuffer, Tags
from worker.reading.mapping.records import FieldMapping
from worker.reading.template import Read
from worker.records.limits import MAX_RECORD_BYTES
from worker.records.record import Record, RecordLike

# Loading the kernel takes a moment, which only a long stream repays.
_RECORDS_BEFORE_FIRST_SCAN = 5000
# A scan has a fixed cost, which a run must be this long to repay.
_SHORTEST_RUN = 32
_LONGEST_RUN, _LONGEST_REST = 8192, 2**16
_MOST_VALUES = 2048
# A key is matched too, so that the search never starts inside one. Only a value fills the group.
_VALUE = re.compile(rb'"(?:[^"\\]|\\.)*+"\s*:|("(?:[^"\\]|\\.)*+"|[-\w.+]+)')
# Value number n of a probe is this plus n, which is valid as a feature, a label and a time in milliseconds.
_MARK = 10**12

_decode = msgspec.json.decode
_Unreadable = (LookupError, TypeError, ValueError)


class _Layout(NamedTuple):
    literals: NDArray[np.uint8]
    """The bytes around the values, end to end."""
    literal_ends: Ints
    roles: Ints
    """What each value is, in the terms of `json_kernel`."""
    width: int


class JsonScanner:
    """Scans for one template. After a failure it rests for some records, twice as many each time."""

    def __init__(self, read: Read, mapping: FieldMapping) -> None:
        self.rest = _RECORDS_BEFORE_FIRST_SCAN
        """How many records the template should read by itself before the next scan."""
        self._read, self._mapping = read, mapping
        self._layout: _Layout | None = None
        self._run, self._next_rest = _SHORTEST_RUN, _SHORTEST_RUN

    def scan(
        self,
        values: list[Any],
        records: Sequence[RecordLike],
        span: range,
        buffer: SampleBuffer,
        tags_of: Callable[[Any], Tags],
    ) -> int:
        """Adds the samples of the first records of `span` to the buffer, and returns the index it reached.

        `tags_of` gives the tags for a spelling that the template returns, and may raise as the template does.
        """
        chosen, count = slice(span.start, min(span.stop, span.start + self._run)), 0
        if len(span) < _SHORTEST_RUN:
            self.rest = len(span)
            return span.start
        with contextlib.suppress(*_Unreadable):
            self._layout = self._layout or self._learn(values[span.start])
            count = self._scan(self._layout, values[chosen], records[chosen], buffer, tags_of)
        if count == chosen.stop - chosen.start:
            self._run, self._next_rest = min(2 * self._run, _LONGEST_RUN), _SHORTEST_RUN
        elif count >= _SHORTEST_RUN:
            self.rest, self._run = 1, count
        else:
            self.rest, self._next_rest = self._next_rest, min(2 * self._next_rest, _LONGEST_REST)
            self._layout, self._run = None, _SHORTEST_RUN
        return span.start + count

    def _learn(self, example: bytes) -> _Layout:
        """The layout of a record. Raises ValueError if the scanner could not read it as the template does."""
        from worker.reading import json_kernel as kernel  # it loads numba

        cuts = [edge for match in _VALUE.finditer(example) if match[1] for edge in match.span()]
        literals = [example[a:b] for a, b in zip([0, *cuts[1::2]], [*cuts[::2], len(example)], strict=True)]
        # The value of __deleted decides whether the record is a sample, which a probe would not show.
        if len(literals) > _MOST_VALUES or b"__deleted" in example or b"\\" in b"".join(literals):
            raise ValueError
        probe = b"".join(b"%b%d" % (literal, _MARK + n) for n, literal in enumerate(literals[:-1]))
        spelling, time, row, unknown = self._read(probe + literals[-1], Record(None, key=b"key"), Codes())
        columns = np.frombuffer(row)
        tags = spelling if type(spelling) is tuple else (spelling,)
        score = kernel.TAG if self._mapping.threshold is None else kernel.SCORE
        marks = [
            *((int(mark), column) for column, mark in enumerate(columns) if not np.isnan(mark)),
            *(
                (mark, role)
                for mark, role in zip(tags, (kernel.TAG, score, kernel.TAG), strict=False)
                if mark is not None
            ),
            *([(time, kernel.TIME)] if self._mapping.time_field else []),
        ]
        if (
            unknown
            or len(dict(marks)) < len(marks)
            or not all(type(m) is int and m >= _MARK for m, _ in marks)
        ):
            raise ValueError  # a value has two roles, or the label or the time is not in the record
        roles = np.full(len(literals) - 1, kernel.IGNORED)
        roles[[mark - _MARK for mark, _ in marks]] = [role for _, role in marks]
        joined = np.frombuffer(b"".join(literals), np.uint8)
        return _Layout(joined, np.cumsum(list(map(len, literals))), roles, len(columns))

    def _scan(
        self,
        layout: _Layout,
        values: list[Any],
        records: Sequence[RecordLike],
        buffer: SampleBuffer,
        tags_of: Callable[[Any], Tags],
    ) -> int:
        """Returns how many records it has added. If it raises, it has added none."""
        from worker.reading import json_kernel as kernel

        if not all(values):  # a control record or a tombstone
            values = list(itertools.takewhile(bool, values))
        sizes, roles = np.fromiter(map(len, values), np.int64, len(values)), layout.roles
        if sizes.max() > MAX_RECORD_BYTES:
            raise ValueError
        data = b"".join([*values, kernel.PADDING])
        rows, times = np.full((len(values), layout.width), np.nan), np.empty(len(values), np.int64)
        tokens = np.empty((len(roles), len(values)), np.int16)
        spans, threshold = np.empty((kernel.MOST_TOKENS, 2), np.int64), self._mapping.threshold or 0.0
        count, found = kernel.scan(
            np.frombuffer(data, np.uint8), sizes.cumsum(), *layout[:3], threshold, rows, times, tokens, spans
        )
        if not count:
            return 0
        rows, times, tokens, records = rows[:count], times[:count], tokens[:, :count], records[:count]
        decoded = [_decode(data[start:end]) for start, end in spans[:found].tolist()]

        def feature(value: object) -> float:
            return value if type(value) is float else buffer.codes[value]

        places, at = np.divmod(np.flatnonzero(tokens >= 0), count)
        is_feature, is_time = roles[places] >= 0, roles[places] == kernel.TIME
        own = tokens[places, at]
        rows[at[is_feature], roles[places[is_feature]]] = _converted(own[is_feature], decoded, feature)
        times[at[is_time]] = _converted(own[is_time], decoded, event_time)
        # The template itself reads the first record with each combination of label, prediction and version.
        combinations = np.zeros(count, np.int64)
        for column in tokens[roles <= kernel.TAG]:
            combinations = combinations * 2 * kernel.MOST_TOKENS + column
        _, firsts, inverse = np.unique(combinations, return_index=True, return_inverse=True)
        tags = [
            tags_of(self._read(values[first], records[first], buffer.codes)[0]) for first in firsts.tolist()
        ]
        buffer.tags += np.array(tags, object)[inverse].tolist()
        buffer.records += records
        buffer.times += (
            times.tolist() if self._mapping.time_field else [one.timestamp()[1] for one in records]
        )
        buffer.values += rows.data
        return count


def _converted(tokens: NDArray[np.int16], decoded: list[Any], convert: Callable[[Any], float]) -> Floats:
    """Each token's decoded value, converted. `convert` is called once for each distinct token."""
    used, converted = np.flatnonzero(np.bincount(tokens)), np.empty(len(decoded))
    converted[used] = [convert(decoded[token]) for token in used.tolist()]
    return converted[tokens]
