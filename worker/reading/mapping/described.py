"""The self-describing sample record, which `cdm ingest` writes.

It is a msgpack map whose first entry is "cdm": 1. Its fields have fixed names, whatever the field settings
say, so ingest and the workers can share their settings.
"""

from collections.abc import Sequence

import msgspec

from cdm.method import Unlabelled
from cdm.times import NO_TIME
from worker.reading.mapping.features import valid_text
from worker.reading.mapping.reading import Reading
from worker.reading.mapping.records import FieldMapping

MARK = b"\xa3cdm\x01"


def is_described(value: bytes) -> bool:
    return value[1:6] == MARK and 0x80 <= value[0] <= 0x8F


class DescribedMapping(FieldMapping):
    def __init__(self, ignore: Sequence[str] | None, unlabelled: Unlabelled = "skip") -> None:
        super().__init__(
            "label", "features", "prediction", "time", ignore, version_field="version", unlabelled=unlabelled
        )

    def kept_places(self, width: int) -> list[int]:
        """All places: ingest has dropped the ignored ones already, and the later ones have moved up."""
        return list(range(width))


def encode_described(reading: Reading) -> bytes:
    """A record that reads as `reading`. All its samples get the time `reading.time`."""
    fields: dict[str, object] = {"cdm": 1, "label": reading.label}
    names, rows, texts = reading.names, reading.rows, reading.texts
    if len(rows) > 1 and not texts:
        packed = rows.astype("<f8").tobytes()
        fields |= {"features": packed, "dtype": "float64", "count": len(rows), "names": names}
    else:
        cells = [
            [valid_text(texts[value]) if value in texts else value for value in row] for row in rows.tolist()
        ]
        if len(rows) > 1:
            fields |= {"features": cells, "names": names}
        else:
            fields["features"] = cells[0] if names is None else dict(zip(names, cells[0], strict=True))
    for name, values in (("prediction", reading.predictions), ("version", reading.versions)):
        if values and any(values):
            fields[name] = values[0] if len(rows) == 1 else list(values)
    if reading.time != NO_TIME:
        fields["time"] = described_time(reading.time)
    return msgspec.msgpack.encode(fields)


def described_time(milliseconds: int) -> int | msgspec.msgpack.Ext:
    """The number, or a msgpack timestamp if a reader would take a number of this size for another unit."""
    if 10**11 <= milliseconds < 10**14:
        return milliseconds
    seconds, rest = divmod(milliseconds, 1000)
    return msgspec.msgpack.Ext(-1, (rest * 10**6).to_bytes(4) + seconds.to_bytes(8, signed=True))
