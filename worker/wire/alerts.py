"""Alert records: JSON, keyed by label."""

import hashlib

import msgspec

from cdm.drift import Drift, FeatureChange, Kind

VERSION = 1


class Alert(msgspec.Struct, frozen=True, kw_only=True, omit_defaults=True):
    """See `schemas/alert.v1.schema.json` for each field."""

    schema_version: int
    id: str
    label: str
    epoch: int
    samples: int
    statistic: float
    threshold: float
    detector: str
    arl0: float
    topic: str
    partition: int
    offset: int
    row: int
    timestamp: int | None
    since_offset: int
    since_samples: int
    features: tuple[FeatureChange, ...]
    warnings: tuple[str, ...]
    shift: float | None = None
    error_before: float | None = None
    error_after: float | None = None
    kind: Kind = "drift"
    summary: str = ""
    since_timestamp: int | None = None
    model_version: str | None = None


def make_alert(
    drift: Drift,
    *,
    arl0: float,
    topic: str,
    partition: int,
    offset: int,
    row: int,
    timestamp: int | None,
    place: tuple[object, ...] = (),
) -> Alert:
    """The alert for a drift that sample number `row` of the record at `offset` raised.

    `place` replaces the partition, offset and row in the id, for an alert whose id must not depend on them.
    """
    # A topic that is deleted and created again repeats its offsets, so the id includes the statistic.
    identity: tuple[object, ...] = (topic, *(place or (partition, offset, row)))
    identity += (drift.label, drift.epoch, drift.samples, drift.statistic)
    if drift.kind != "drift":
        identity += (drift.kind, drift.detector, *(change.name for change in drift.features))
    return Alert(
        schema_version=VERSION,
        id=hashlib.blake2b(msgspec.msgpack.encode(identity), digest_size=16).hexdigest(),
        label=drift.label,
        epoch=drift.epoch,
        samples=drift.samples,
        statistic=drift.statistic,
        threshold=drift.threshold,
        detector=drift.detector,
        arl0=arl0,
        topic=topic,
        partition=partition,
        offset=offset,
        row=row,
        timestamp=timestamp,
        since_offset=drift.since_position,
        since_samples=drift.since_samples,
        features=drift.features,
        warnings=drift.warnings,
        shift=drift.shift,
        error_before=drift.error_before,
        error_after=drift.error_after,
        kind=drift.kind,
        summary=drift.summary,
        since_timestamp=drift.since_timestamp,
        model_version=drift.model_version,
    )


def encode_alert(alert: Alert) -> bytes:
    """The alert as JSON. Optional fields that have no value are left out."""
    fields = msgspec.to_builtins(alert) | {"kind": alert.kind}
    fields["features"] = [
        {name: value for name, value in change.items() if value is not None} for change in fields["features"]
    ]
    return msgspec.json.encode(fields)


def decode_alert(value: bytes) -> Alert:
    """Parses an alert record. Raises ValueError, with the cause, if `value` is not an alert."""
    try:
        return msgspec.json.decode(value, type=Alert)
    except (ValueError, RecursionError) as error:
        raise ValueError(f"not an alert: {error}") from None
