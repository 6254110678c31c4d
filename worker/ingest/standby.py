"""Keeps one ingest process of a group active, and the others waiting to take over.

Only a process that reads all the partitions can merge them. So a process joins the group only while it is
empty. If two join at the same moment, the one that is not given partition 0 leaves again.
"""

import contextlib
from collections.abc import Callable

from confluent_kafka import ConsumerGroupState, KafkaException
from confluent_kafka.admin import AdminClient

from worker.errors import UserError
from worker.ingest.report import IngestReporter
from worker.kafka.connection import new_admin
from worker.kafka.deadlines import closing, result
from worker.runtime.service import Service

_EVERY_S = 2
_ASK_S = 5
_WITHOUT_MEMBERS = (ConsumerGroupState.EMPTY, ConsumerGroupState.DEAD, ConsumerGroupState.UNKNOWN)


class StandBy(Exception):
    """Another process has the first partition, so this one must leave the group."""


def run_when_alone(service: Service, report: IngestReporter, session: Callable[[], None]) -> None:
    """Runs `session` once the group is empty, and stands by again each time that it raises `StandBy`."""
    # A static member must join at once, to take the place that the group still keeps for it.
    must_wait = "group.instance.id" not in service.settings.kafka
    while True:
        if must_wait:
            _wait_for_empty_group(service, report)
        with contextlib.suppress(StandBy):
            return session()
        must_wait = True
        report.set_standby(True)
        service.health.stop.wait(_EVERY_S)
        service.health.beat_or_stop()


def _wait_for_empty_group(service: Service, report: IngestReporter) -> None:
    """Returns when no other process is in the group. Meanwhile this one is ready, and copies nothing."""
    health = service.health
    with closing(new_admin(service.settings)) as admin:
        while _has_members(admin, service.settings.group_id):
            report.set_standby(True)
            health.busy_with = None
            health.stop.wait(_EVERY_S)
            health.beat_or_stop()
            service.watcher.raise_failure()
    report.set_standby(False)


def _has_members(admin: AdminClient, group: str) -> bool:
    """False if the brokers do not say, since joining the group then shows who else is in it.

    It lists the groups, because librdkafka can crash if a group's coordinator leaves while it is being asked
    to describe the group (its issue 4605).
    """
    admin.poll(0)  # drains its queue of log lines
    try:
        groups = result(
            "the list of groups", _ASK_S, admin.list_consumer_groups(request_timeout=_ASK_S)
        ).valid
    except (KafkaException, UserError):
        return False
    return any(found.group_id == group and found.state not in _WITHOUT_MEMBERS for found in groups)
