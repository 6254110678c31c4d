"""Leaving the group in the midst of a rebalance, as a worker, an ingest and a subscriber all may."""

import sys

import pytest

# In a process of its own, as a hang would hold the interpreter's lock. The hang is a race, hence the rounds.
CLOSE_WITH_AN_ASSIGNMENT_PENDING = """
import sys, time
from unittest import mock
from tests.integration.waiting import wait_for
from worker.kafka.membership import is_member
from worker.runtime import listener
from worker.runtime.group import group_consumer
from worker.settings import load_settings

settings, holder = load_settings(), mock.Mock()
listener._wait_until_out = waits = mock.Mock(wraps=listener._wait_until_out)
for number in range(1000):
    consumer = group_consumer(settings, group_id=f"{settings.group_id}-{number}")
    callbacks = listener.Listener(holder)
    callbacks.subscribe(consumer, settings.samples_topic)
    wait_for(lambda: is_member(consumer))
    time.sleep(0.05)
    callbacks.close(consumer)
    assert not holder.mock_calls and not listener.deadlines.abandoned()
    if waits.call_count == int(sys.argv[1]):
        sys.exit()
sys.exit("no rebalance was ever pending")
"""


@pytest.mark.parametrize(("protocol", "rounds"), [("classic", 60), ("consumer", 2)])
def test_closing_with_a_rebalance_pending_never_freezes_the_process(kafka, cdm, protocol, rounds):
    # A static member ends without asking the broker, as any does in an outage. That makes the race close.
    settings = kafka.fresh(kafka={"group.protocol": protocol, "group.instance.id": "only"})
    process = cdm.spawn(sys.executable, "-c", CLOSE_WITH_AN_ASSIGNMENT_PENDING, rounds, settings=settings)
    assert process.wait() == 0, str(process)
