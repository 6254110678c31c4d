"""Alerts to subscribe to, and jobs that leave a trace."""

import msgspec

from cdm.drift import Drift, FeatureChange
from worker.wire.alerts import encode_alert, make_alert

RECORD = "cat >> handled"
# Marks its start, and ends when the test says so.
HELD = f"echo >> started; until [ -e release ]; do sleep 0.05; done; {RECORD}"
QUICK_GROUP = {"CDM_KAFKA_SESSION_TIMEOUT_MS": 6000, "CDM_KAFKA_HEARTBEAT_INTERVAL_MS": 200}


def alert(label, **fields):
    drift = Drift(0, label, 0, 40, 1.2, 1.0, (FeatureChange("f1", "up", 2.0),))
    made = make_alert(drift, arl0=1e5, topic="t", partition=0, offset=9, row=0, timestamp=0)
    return encode_alert(msgspec.structs.replace(made, **fields))
