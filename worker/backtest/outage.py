"""Sits out a Schema Registry that is away, since the alerts may not depend on it."""

import time
from collections.abc import Callable
from typing import TypeVar

from worker.kafka.deadlines import Wait
from worker.reading import RegistryAway

Answer = TypeVar("Answer")

# Longer than a restart, yet a job that was given a wrong address does end.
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
