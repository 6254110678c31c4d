"""The fast path: compiled readers for the usual record, which has one sample and a known outline.

The fast path learns from the records that took the general path. What it learns changes only the speed, so it
is not part of the state.
"""

import contextlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

from worker.reading.buffer import NO_SLOT, SampleBuffer, Tags
from worker.reading.decoding import JSON, Decoding
from worker.reading.json_scanner import JsonScanner
from worker.reading.mapping.reading import monitor_key
from worker.reading.mapping.records import FieldMapping
from worker.reading.outline import Irregular, merged, outline_of
from worker.reading.reader import Reader
from worker.reading.shape import Shape
from worker.reading.template import Read, compile_read
from worker.records.limits import MAX_CLASSES, MAX_RECORD_BYTES
from worker.records.record import RecordLike
from worker.records.refusal import checked_label

_MOST_TEMPLATES, _MOST_TRIED, _MOST_KEYS, _MOST_TAGS = 64, 4, 10_000, 2**17
# Compiling a template costs as much as reading about 100 records on the general path. Each such record earns
# one credit and each compilation spends 100, so learning can at most double the cost of irregular records.
_COST_OF_LEARNING, _MOST_CREDIT = 100, 1000


@dataclass(slots=True, eq=False)
class Template:
    """A compiled reader for the records of one outline and format, into rows of one shape."""

    outline: dict[str, Any]
    decoding: Decoding
    mapping: FieldMapping
    shape: Shape
    read: Read
    tags: dict[object, Tags] = field(default_factory=dict)
    """A cache of the tags for each spelling that `read` has returned."""
    scanner: JsonScanner | None = None
    """A faster form of `read` for long runs of plain JSON records."""


class FastPath:
    """With `exact`, a row has its record's own features. Otherwise it has the features of its class."""

    def __init__(self, reader: Reader, *, exact: bool) -> None:
        self._reader, self._exact = reader, exact
        self._templates: list[Template] = []
        """The most recently used comes first."""
        self._by_key: dict[int, Template] = {}
        """The template that last read a record with this Kafka key, by the key's hash."""
        self._classes: dict[str, tuple[int, Shape]] = {}
        """The slot and shape of each class whose records may take the fast path."""
        self._cached_tags = 0
        self._credit = _MOST_CREDIT
        self.with_unknown_names: list[tuple[RecordLike, Shape]] = []
        """The records that had features which their class lacks. The caller empties the list."""

    def enable(self, key: str | None, shape: Shape, record: RecordLike, slot: int = NO_SLOT) -> None:
        """Enables the fast path for this class and for records like this one, which took the general path."""
        self._credit = min(self._credit + 1, _MOST_CREDIT)
        if key is not None and key not in self._classes:
            if self._exact and len(self._classes) >= MAX_CLASSES:  # a processor limits its classes itself
                self._classes.clear()
            self._classes[key] = slot, shape
            if any(template.shape == shape for template in self._templates):
                return
        if self._credit >= _COST_OF_LEARNING and shape.width:
            self._credit -= _COST_OF_LEARNING
            with contextlib.suppress(Irregular):
                self._learn(shape, record)

    def disable(self, key: str) -> None:
        """Sends the class's records back to the general path. Call it before its slot or shape changes."""
        if self._classes.pop(key, None):
            self._clear_tags()

    def read(
        self,
        values: list[bytes | None],
        records: Sequence[RecordLike],
        at: int,
        buffer: SampleBuffer,
        room: int,
    ) -> int:
        """Adds the samples of the records from index `at` on to the buffer, and returns the index it reached.

        It stops at a record that needs the general path, or when the buffer's rows have `room` bytes.
        """
        while at < len(values) and len(buffer.values) < room:
            key = records[at].key()
            for template in self._likely(key):
                end = min(len(values), at + 1 + (room - len(buffer.values)) // (8 * template.shape.width))
                if (reached := self._follow(template, values, records, range(at, end), buffer)) > at:
                    self._prefer(template, key)
                    at = reached
                    break
            else:
                break
        return at

    def _likely(self, key: bytes | None) -> Iterator[Template]:
        """The templates to try. In a topic that is keyed by label, the key tells the class's template."""
        if own := self._by_key.get(hash(key)):
            yield own
        yield from (template for template in self._templates[:_MOST_TRIED] if template is not own)

    def _prefer(self, template: Template, key: bytes | None) -> None:
        if len(self._by_key) >= _MOST_KEYS:
            self._by_key.clear()
        self._by_key[hash(key)] = template
        self._templates.remove(template)
        self._templates.insert(0, template)

    def _follow(
        self,
        template: Template,
        values: list[Any],
        records: Sequence[RecordLike],
        span: range,
        buffer: SampleBuffer,
    ) -> int:
        """Reads records with one template for as long as it fits them. Returns the index it reached."""
        if template.decoding != JSON:
            return self._read_each(template, values, records, span, buffer)
        scanner = template.scanner = template.scanner or JsonScanner(template.read, template.mapping)

        def tags_of(spelling: Any) -> Tags:
            return template.tags.get(spelling) or self._new_tags(template, spelling)

        at = span.start
        while at < span.stop:
            if scanner.rest <= 0:
                at = scanner.scan(values, records, range(at, span.stop), buffer, tags_of)
                continue
            part = range(at, min(span.stop, at + scanner.rest))
            at = self._read_each(template, values, records, part, buffer)
            scanner.rest -= max(at - part.start, 1)
            if at < part.stop:
                break
        return at

    def _read_each(
        self,
        template: Template,
        values: list[Any],
        records: Sequence[RecordLike],
        span: range,
        buffer: SampleBuffer,
    ) -> int:
        """Like `_follow`, with one call of the template for each record. This is the hot loop."""
        read, cached, end = template.read, template.tags.get, span.stop
        rows, codes, add_tags, add_time = buffer.values, buffer.codes, buffer.tags.append, buffer.times.append
        for at in span:
            try:
                if len(value := values[at]) > MAX_RECORD_BYTES:
                    raise ValueError
                spelling, time, row, unknown = read(value, records[at], codes)
                tags = cached(spelling) or self._new_tags(template, spelling)
            except (LookupError, TypeError, ValueError):
                end = at
                break
            rows += row
            add_tags(tags)
            add_time(time)
            if unknown and tags.key is not None:
                buffer.unknown_features += unknown
                self.with_unknown_names.append((records[at], template.shape))
        buffer.records += records[span.start : end]
        return end

    def _new_tags(self, template: Template, spelling: Any) -> Tags:
        """Raises LookupError if the class is not enabled for this template, and Refusal for a bad value."""
        mapping, slot = template.mapping, NO_SLOT
        label, prediction, version = spelling if type(spelling) is tuple else (spelling, None, None)
        label = mapping.label(label)
        prediction = prediction[0] if type(prediction) is tuple else mapping.prediction(prediction, label)
        if (key := monitor_key(label, prediction, mapping.unlabelled)) is not None:
            slot, shape = self._classes[key]
            if not self._exact and shape != template.shape:
                raise LookupError
        if self._cached_tags >= _MOST_TAGS:
            self._clear_tags()
        tags = template.tags[spelling] = Tags(
            key, label, prediction, checked_label(version), template.shape, slot
        )
        self._cached_tags += 1
        return tags

    def _clear_tags(self) -> None:
        self._cached_tags = 0
        for template in self._templates:
            template.tags.clear()

    def _learn(self, shape: Shape, record: RecordLike) -> None:
        """Widens a template of this shape and format to fit the record, or else compiles a new one."""
        reader = self._reader
        mapping = reader.mapping(
            record, with_label=not self._exact and reader.label_name in (shape.names or ())
        )
        decoding, outline = reader.decoding(record), outline_of(reader.fields(record), mapping)
        similar = [one for one in self._templates if one.shape == shape and one.decoding == decoding]
        for template in similar[:_MOST_TRIED]:
            with contextlib.suppress(Irregular):
                if (wider := merged(template.outline, outline)) != template.outline:
                    template.read = compile_read(wider, mapping, shape, decoding, exact=self._exact)
                    template.outline, template.scanner = wider, None
                    return self._prefer(template, record.key())
        same = next((template for template in similar if template.outline == outline), None)
        if same is None:
            read = compile_read(outline, mapping, shape, decoding, exact=self._exact)
            same = Template(outline, decoding, mapping, shape, read)
            if len(self._templates) == _MOST_TEMPLATES:
                self._templates.pop()
                self._by_key.clear()
            self._templates.append(same)
        self._prefer(same, record.key())
