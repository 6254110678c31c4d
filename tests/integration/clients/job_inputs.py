"""The settings and alerts that the tests of `worker.jobs` share."""

import msgspec

from cdm.drift import Drift
from worker.wire.alerts import make_alert

FLAT = {
    "label_field": "y",
    "features_field": ".",
    "prediction_field": "p",
    "time_field": "ts",
    "ignore": "id",
}
START_MS = 1_797_000_000_000


def alert_at(offset, since=0, topic="t", **fields):
    drift = Drift(0, "a", 0, 40, 1.2, 1.0, since_position=since)
    alert = make_alert(drift, arl0=1e5, topic=topic, partition=0, offset=offset, row=0, timestamp=0)
    return msgspec.structs.replace(alert, **fields)
