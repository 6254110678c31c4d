"""Parses the alerts that `cdm alerts` passes to a job."""

import sys

import msgspec

from worker.errors import UserError
from worker.wire.alerts import VERSION, Alert, decode_alert


def read_alerts(data: bytes | str | None = None) -> list[Alert]:
    """The alerts on standard input, or in `data`: one JSON object, JSON Lines, or a JSON array."""
    if data is None:
        data = sys.stdin.buffer.read()
    try:
        if data.lstrip()[:1] in ("[", b"["):
            values = msgspec.json.decode(data, type=list[msgspec.Raw])
        else:
            values = msgspec.json.Decoder(msgspec.Raw).decode_lines(data)
        alerts = [decode_alert(bytes(value)) for value in values]
    except (ValueError, RecursionError) as error:
        raise UserError(f"the input is not an alert: {str(error).removeprefix('not an alert: ')}") from None
    if not alerts:
        raise UserError("the input has no alert: run this job with `cdm alerts --exec`, or pipe one in")
    if any(alert.schema_version > VERSION for alert in alerts):
        raise UserError("the alert comes from a later release of the worker: upgrade cdm")
    return alerts
