"""A state topic is one consumer group's at a time."""

import pytest

from tests.integration.waiting import DEADLINE_S, wait_for
from worker.service import handover

PROTOCOLS = pytest.mark.parametrize("protocol", ["classic", "consumer"])


def rename_group(rig):
    rig.settings = rig.settings.model_copy(update={"group_id": f"{rig.settings.group_id}-new"})


@PROTOCOLS
def test_a_second_group_is_refused_and_the_first_is_undisturbed(new_rig, monkeypatch, protocol):
    monkeypatch.setattr(handover, "PATIENCE_S", 1)
    rig = new_rig(1, kafka={"group.protocol": protocol})
    first = rig.start()
    rig.feed()
    rig.catch_up(first)
    second = rig.start(group_id=f"{rig.settings.group_id}-second")
    rig.feed()
    assert f"consumer group {rig.settings.group_id!r}, which is still running" in str(second.failure())
    rig.assert_exactly_once(first)


def test_a_new_group_goes_on_from_the_old_ones_very_last_checkpoint(new_rig, caplog):
    rig = new_rig(1)
    old = rig.start()
    rig.feed()
    rig.catch_up(old)
    new = rig.start(group_id=f"{rig.settings.group_id}-new")
    wait_for(lambda: "state of another group" in caplog.messages)
    rig.feed()
    rig.catch_up(old)
    old.stop()
    rename_group(rig)
    assert new.wait_for_event("restored")[0]["offset"] == 10_000
    rig.feed()
    rig.assert_exactly_once(new)


@PROTOCOLS
def test_a_group_that_was_deleted_hands_over_at_once(new_rig, protocol):
    rig = new_rig(1, kafka={"group.protocol": protocol})
    rig.feed()
    rig.run_once()
    rig.kafka.admin.delete_consumer_groups([rig.settings.group_id])[rig.settings.group_id].result(DEADLINE_S)
    rename_group(rig)
    rig.feed()
    rig.assert_exactly_once(rig.start())
