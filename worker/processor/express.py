"""The queue of single samples, and the quick way into it for the usual record.

The usual record is a shallow map with numbers for a class whose shape is settled. The quick way accepts
only what `decode_samples` and `Shape.align` would read to the same values, and hands back all else.
"""

import functools
import re
import struct
from collections.abc import Callable, Iterator
from operator import itemgetter
from typing import Any

from cdm.compiled import Floats
from worker.processor.shape import Shape
from worker.wire.control import is_control
from worker.wire.limits import MAX_RECORD_BYTES
from worker.wire.parsing import JSON_START, shallow_json, shallow_msgpack
from worker.wire.record import RecordLike

Packer = Callable[..., bytes]


class Express:
    def __init__(self, label_field: str, features_field: str) -> None:
        self._fields = (label_field, features_field)
        self._routes: dict[object, tuple[int, Packer, Packer]] = {}
        self.clear()

    def clear(self) -> None:
        self.slots: list[int] = []
        self.records: list[RecordLike] = []
        self.values = bytearray()

    def open(self, label: str, slot: int, shape: Shape) -> None:
        """Lets a class's records take the quick way."""
        if label not in self._routes and "." not in "".join(self._fields):
            self._routes.update(dict.fromkeys(_spellings(label), (slot, *_packers(shape))))

    def close(self, label: str) -> None:
        for spelling in _spellings(label):
            self._routes.pop(spelling, None)

    def add(self, record: RecordLike, slot: int, row: Floats) -> None:
        self.slots.append(slot)
        self.records.append(record)
        self.values += row.tobytes()

    def take(self, records: Iterator[RecordLike]) -> RecordLike | None:
        """Queues records up to the first unusual one, which it returns."""
        (label_field, features_field), routes, values = self._fields, self._routes, self.values
        add_slot, add_record = self.slots.append, self.records.append
        for record in records:
            value: Any = record.value()
            try:
                if len(value) > MAX_RECORD_BYTES or ((headers := record.headers()) and is_control(headers)):
                    return record
                fields: dict[str, Any] = (
                    shallow_json(value) if value[0] == JSON_START else shallow_msgpack(value)
                )
                label = fields[label_field] if label_field in fields else record.key()
                if type(label) is bool:  # True would find the route of 1
                    return record
                slot, pack_list, pack_map = routes[label]
                features = fields[features_field]
                values += pack_list(*features) if type(features) is list else pack_map(features)
            except (LookupError, TypeError, ValueError, struct.error):
                return record
            add_slot(slot)
            add_record(record)
        return None


def _spellings(label: str) -> list[object]:
    return [label, label.encode(), *([int(label)] if re.fullmatch("0|-?[1-9][0-9]*", label) else [])]


@functools.lru_cache(maxsize=64)
def _packers(shape: Shape) -> tuple[Packer, Packer]:
    """What packs a list of features, and what packs a map of them."""
    pack, width = struct.Struct(f"{shape.width}d").pack, shape.width
    if shape.names is None:
        return pack, _decline
    pick = itemgetter(*shape.names)

    def pack_map(features: dict[str, Any]) -> bytes:
        if len(features) != width:
            raise LookupError
        return pack(*pick(features)) if width > 1 else pack(pick(features))

    return pack if shape.takes_lists else _decline, pack_map


def _decline(*_: object) -> bytes:
    raise TypeError
