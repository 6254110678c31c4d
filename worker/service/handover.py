"""Lets a new consumer group take over a state topic, but only after the old group has stopped.

Kafka fences workers only within one group. Two running groups would overwrite each other's checkpoints, and
raise every alert twice.
"""

import math
import time
from collections.abc import Callable

from confluent_kafka.admin import AdminClient

from worker.kafka.deadlines import Wait
from worker.kafka.group_members import has_members, state_of_another_group
from worker.runtime import logs
from worker.settings import Settings

# A killed worker is a member until its session ends, which by default takes 45 s at most.
PATIENCE_S = 60
_ASK_AGAIN_S = 0.5


def wait_for_handover(admin: AdminClient, settings: Settings, group: str, tick: Callable[[], None]) -> None:
    """Returns once `group`, which wrote the last checkpoint, has no members."""
    logs.warning("state of another group", topic=settings.state_topic, group=group)
    # Two groups that start together may each claim some partitions. One must outwait the other.
    patience = PATIENCE_S * (1 if settings.group_id > group else 1.2)
    wait = Wait(f"consumer group {group!r} to leave state topic {settings.state_topic}", math.inf)
    while has_members(admin, settings, group):
        wait.tick()
        if wait.seconds > patience:
            raise state_of_another_group(
                settings, group, "which is still running", "stop that group's workers first"
            )
        tick()
        time.sleep(_ASK_AGAIN_S)
