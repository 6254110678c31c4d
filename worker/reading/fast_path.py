"""The quick way into the queue, for the usual record: one sample, in an outline that was seen before.

What is learned here changes only the speed, so it is no part of the state.
"""

import contextlib
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from worker.processor.output import Counts
from worker.reading.decoding import Decoding
from worker.reading.outline import Irregular, merged, sketch
from worker.reading.queue import MOST_QUEUED_BYTES, SampleQueue
from worker.reading.reader import Reader
from worker.reading.shape import Shape
from worker.reading.template import Read, compile_read
from worker.records.limits import MAX_RECORD_BYTES
from worker.records.record import RecordLike
from worker.records.refusal import checked_label

Routes = dict[object, tuple[int, str]]
"""The slot and label of each class of one shape, by every spelling of the label."""

_MOST_TEMPLATES, _MOST_TRIED, _MOST_KEYS = 64, 4, 10_000
# Compiling costs about as much as this many records read the plain way, so it can at most double their cost.
_COST_OF_LEARNING, _MOST_CREDIT = 100, 1000


@dataclass(slots=True, eq=False)
class Template:
    outline: dict[str, Any]
    decoding: Decoding
    shape: Shape
    routes: Routes
    read: Read


class _Labels(dict[Any, str | None]):
    def __missing__(self, spelling: object) -> str | None:
        if len(self) > 4096:
            self.clear()
        label = self[spelling] = checked_label(spelling)
        return label


class FastPath:
    def __init__(self, reader: Reader) -> None:
        self._reader = reader
        self._templates: list[Template] = []
        """The last one used comes first."""
        self._by_key: dict[int, Template] = {}
        self._routes: dict[Shape, Routes] = {}
        self._opened: dict[str, Routes] = {}
        self._predicted = _Labels()
        self._credit = _MOST_CREDIT

    def open(self, label: str, slot: int, shape: Shape, record: RecordLike) -> None:
        """Lets records like this one, which was read the plain way, take the quick one."""
        self._credit = min(self._credit + 1, _MOST_CREDIT)
        if label not in self._opened:
            routes = self._opened[label] = self._routes.setdefault(shape, {})
            routes.update(dict.fromkeys(_spellings(label), (slot, label)))
            if any(template.routes is routes for template in self._templates):
                return
        if self._credit >= _COST_OF_LEARNING:
            self._credit -= _COST_OF_LEARNING
            with contextlib.suppress(Irregular):
                self._learn(shape, record)

    def close(self, label: str) -> None:
        routes = self._opened.pop(label, {})
        for spelling in _spellings(label):
            routes.pop(spelling, None)

    def take(
        self,
        values: list[bytes | None],
        records: Sequence[RecordLike],
        at: int,
        queue: SampleQueue,
        counts: Counts,
    ) -> int:
        """Queues records from `at` on. Returns where it met an unusual one, or the queue was full."""
        while at < len(values) and len(queue.values) < MOST_QUEUED_BYTES:
            key = records[at].key()
            for template in self._likely(key):
                if (reached := self._follow(template, values, records, at, queue, counts)) > at:
                    self._prefer(template, key)
                    at = reached
                    break
            else:
                break
        return at

    def _likely(self, key: bytes | None) -> Iterator[Template]:
        """The topic is keyed by label, so where classes differ in shape the key tells which one to try."""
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
        start: int,
        queue: SampleQueue,
        counts: Counts,
    ) -> int:
        read, routes, predicted = template.read, template.routes, self._predicted
        rows, codes, errors, slots = queue.values, queue.codes, queue.errors, queue.slots
        add_slot, add_time = slots.append, queue.times.append
        end = min(len(values), start + 1 + (MOST_QUEUED_BYTES - len(rows)) // (8 * template.shape.width))
        for at in range(start, end):
            try:
                if len(value := values[at]) > MAX_RECORD_BYTES:
                    raise ValueError
                spelling, prediction, time, row, unknown = read(value, records[at], codes)
                slot, label = routes[spelling]
                if prediction is not None and (prediction := predicted[prediction]) is not None:
                    errors[len(slots)] = prediction != label
            except (LookupError, TypeError, ValueError):
                end = at
                break
            rows += row
            add_slot(slot)
            add_time(time)
            if unknown:
                counts.unknown_features += unknown
        queue.records += records[start:end]
        return end

    def _learn(self, shape: Shape, record: RecordLike) -> None:
        reader, routes = self._reader, self._routes[shape]
        mapping = reader.mapping(record, with_label=reader.label_name in (shape.names or ()))
        decoding, outline = reader.decoding(record), sketch(reader.fields(record), mapping)
        akin = [t for t in self._templates if t.routes is routes and t.decoding == decoding]
        for template in akin[:_MOST_TRIED]:
            with contextlib.suppress(Irregular):
                if (wider := merged(template.outline, outline)) != template.outline:
                    template.read = compile_read(wider, mapping, shape, decoding)
                    template.outline = wider
                    return self._prefer(template, record.key())
        same = next((template for template in akin if template.outline == outline), None)
        if same is None:
            same = Template(outline, decoding, shape, routes, compile_read(outline, mapping, shape, decoding))
            if len(self._templates) == _MOST_TEMPLATES:
                self._templates.pop()
                self._by_key.clear()
            self._templates.append(same)
        self._prefer(same, record.key())


def _spellings(label: str) -> list[object]:
    return [label, label.encode(), *([int(label)] if re.fullmatch("0|-?[1-9][0-9]*", label) else [])]
