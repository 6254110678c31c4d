"""The sample that describes itself, which `cdm ingest` writes.

It is a msgpack map whose first entry is "cdm": 1, and is read by fixed names whatever the field settings say.
So ingest and the workers can share their settings.
"""

from collections.abc import Sequence

import msgspec

from cdm.arrays import Floats
from cdm.times import NO_TIME
from worker.reading.mapping.features import Texts
from worker.reading.mapping.reading import Reading
from worker.reading.mapping.records import FieldMapping

MARK = b"\xa3cdm\x01"


def is_described(value: bytes) -> bool:
    return value[1:6] == MARK and 0x80 <= value[0] <= 0x8F


class DescribedMapping(FieldMapping):
    def __init__(self, ignore: Sequence[str] | None) -> None:
        super().__init__("label", "features", "prediction", "time", ignore)

    def kept_places(self, width: int) -> list[int]:
        """Ingest has left places out already, and those behind have moved up."""
        return list(range(width))


def encode_described(reading: Reading) -> bytes:
    """A record that reads as `reading`, time included."""
    fields: dict[str, object] = {"cdm": 1, "label": reading.label}
    names, rows, texts = reading.names, reading.rows, reading.texts
    if len(rows) == 1:
        [row] = _with_texts(rows, texts)
        fields["features"] = row if names is None else dict(zip(names, row, strict=True))
    elif texts:
        fields |= {"features": _with_texts(rows, texts), "names": names}
    else:
        packed = rows.astype("<f8").tobytes()
        fields |= {"features": packed, "dtype": "float64", "count": len(rows), "names": names}
    if reading.predictions is not None:
        fields["prediction"] = reading.predictions[0] if len(rows) == 1 else reading.predictions
    if reading.time != NO_TIME:
        # A small number would be taken for seconds.
        fields["time"] = reading.time if 10**11 <= reading.time < 10**14 else _timestamp(reading.time)
    return msgspec.msgpack.encode(fields)


def _with_texts(rows: Floats, texts: Texts) -> list[list[float | str]]:
    listed: list[list[float]] = rows.tolist()
    return [[texts.get(value, value) for value in row] if texts else [*row] for row in listed]


def _timestamp(milliseconds: int) -> msgspec.msgpack.Ext:
    seconds, rest = divmod(milliseconds, 1000)
    return msgspec.msgpack.Ext(-1, (rest * 10**6).to_bytes(4) + seconds.to_bytes(8, signed=True))
