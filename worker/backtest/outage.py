"""Retries while the Schema Registry is unreachable, because an outage must not change a replay's alerts."""

import time
from collections.abc import Callable
from typing import TypeVar

from worker.kafka.deadlines import Wait
from worker.reading import RegistryAway

Answer = TypeVar("Answer")

# Long enough for the registry to restart. The limit ends a backtest that was given a wrong address.
PATIENCE_S: float = 900
_PAUSE_S = 0.5


def despite_outage(attempt: Callable[[], Answer]) -> Answer:
    wait = Wait("the Schema Registry", PATIENCE_S)
    while True:
        try:
            return attempt()
        except RegistryAway as outage:
            wait.what = f"the Schema Registry ({outage})"
        wait.tick()
        time.sleep(_PAUSE_S)
