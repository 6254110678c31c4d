"""Partitions change hands at the worst moments, under both group protocols."""

import signal
import threading

import pytest

from tests.integration.chaos.feeder import Feeder
from tests.integration.chaos.launcher import launch, set_trap, wait_for_victim
from tests.integration.chaos.run import short_timeouts
from tests.integration.service.conftest import BRISK
from tests.integration.service.threads import Gate
from tests.integration.waiting import wait_for
from worker.service import restore_pool
from worker.service.assignment import Assignment
from worker.service.task import Task
from worker.wire.samples import encode_sample

PROTOCOLS = ("classic", "consumer")
AN_HOUR_MS = 3_600_000


@pytest.fixture(params=PROTOCOLS)
def protocol(request):
    """Client properties. Transactions outlast the test, so that only the group does the fencing."""
    own = BRISK if request.param == "classic" else {}
    return own | {"group.protocol": request.param, "transaction.timeout.ms": "200000"}


def soon_expelled(protocol):
    """A worker with these leaves the group when its loop has stood still for two seconds."""
    session = {"session.timeout.ms": "2000"} if protocol["group.protocol"] == "classic" else {}
    return protocol | session | {"max.poll.interval.ms": "2000"}


def members(rig):
    group = rig.settings.group_id
    return rig.kafka.admin.describe_consumer_groups([group])[group].result().members


def test_four_workers_that_start_cold_together_share_the_work(new_rig, protocol):
    rig = new_rig(4, kafka=protocol)
    rig.feed()
    workers = [rig.start() for _ in range(4)]
    wait_for(lambda: all(worker.partitions("assigned") for worker in workers))
    rig.feed()
    rig.assert_exactly_once(*workers)


def test_a_worker_with_no_partition_is_ready_to_take_over(new_rig, protocol):
    rig = new_rig(1, kafka=protocol)
    rig.start().wait_for_event("restored")
    spare = rig.start()
    wait_for(lambda: spare.get("/readyz") == (200, "ok\n"))


def test_a_revoked_partition_is_committed_first_and_the_others_stay(new_rig, protocol):
    rig = new_rig(kafka=protocol, commit_interval_ms=AN_HOUR_MS)
    rig.kafka.send(
        rig.settings.samples_topic,
        [{"value": encode_sample(n % 2, [n]), "partition": n % 2} for n in range(20)],
    )
    first = rig.start()
    wait_for(lambda: [first.metrics().get(("cdm_lag_records", p)) for p in "01"] == [0, 0])
    assert rig.committed() == {0: 0, 1: 0}
    [taken] = rig.start().wait_for_event("restored")
    assert taken["offset"] == 10
    assert first.partitions("revoked") == {taken["partition"]}
    assert len(first.events("restored")) == 2
    assert ("cdm_lag_records", str(taken["partition"])) not in first.metrics()


@pytest.mark.parametrize("step", ["mid-batch", "all written"])
def test_a_rebalance_in_the_midst_of_work_loses_and_doubles_nothing(new_rig, protocol, step, monkeypatch):
    hold_mid_batch(monkeypatch)
    rig = new_rig(kafka=protocol)
    rig.feed(30_000)
    gate = Gate(step)
    first = rig.start(gate)
    gate.wait_until_reached()
    second = rig.start()
    wait_for(lambda: len(members(rig)) == 2)
    gate.open()
    second.wait_for_event("restored")
    rig.feed()
    rig.assert_exactly_once(first, second)


def hold_mid_batch(monkeypatch):
    process = Task.process

    def held(self, records):
        process(self, records)
        gate = threading.current_thread().gate
        if gate and gate.wanted("mid-batch"):
            gate.hold()

    monkeypatch.setattr(Task, "process", held)


def test_an_expelled_worker_cannot_commit(new_rig, protocol):
    rig = new_rig(kafka=protocol)
    rig.feed()
    gate = Gate("begun")
    zombie = rig.start(gate, kafka=soon_expelled(protocol))
    gate.wait_until_reached()
    successor = rig.start()
    rig.catch_up(successor)
    gate.open()
    wait_for(lambda: zombie.events("starting over") or zombie.events("transaction aborted"))
    if protocol["group.protocol"] == "classic":
        assert zombie.events("starting over") == [
            {"cause": "this process was expelled from the consumer group"}
        ]
    rig.feed()
    rig.assert_exactly_once(zombie, successor)


def test_a_thawed_worker_is_fenced_by_the_groups_generation(new_rig, protocol, cdm):
    rig = new_rig(kafka=protocol | short_timeouts(protocol["group.protocol"]))
    rig.feed()
    set_trap(cdm, "begun", signal.SIGSTOP)
    zombie = launch(cdm, rig.settings)
    wait_for_victim(cdm)
    successor = rig.start()
    rig.catch_up(successor)
    zombie.signal(signal.SIGCONT)
    wait_for(lambda: "transaction aborted" in zombie.stderr or "starting over" in zombie.stderr)
    rig.feed()
    rig.assert_exactly_once(zombie, successor)


def test_a_lost_partition_is_dropped_without_a_commit(new_rig, protocol, monkeypatch):
    hold_mid_batch(monkeypatch)
    rig = new_rig(1, kafka=soon_expelled(protocol), commit_interval_ms=AN_HOUR_MS)
    rig.kafka.send(rig.settings.samples_topic, [encode_sample("a", [1])])
    gate = Gate("mid-batch")
    worker = rig.start(gate)
    gate.wait_until_reached()
    wait_for(lambda: not members(rig))
    gate.open()
    assert worker.wait_for_event("restored", 2)[1]["offset"] == 0
    assert worker.events("lost") == [{"partitions": [0]}]
    assert rig.kafka.end_offsets(rig.settings.state_topic) == {0: 0}


def test_a_successor_waits_for_the_last_owners_pending_commit(new_rig, protocol):
    rig = new_rig(1, kafka=protocol)
    rig.feed()
    gate = Gate("offsets sent")
    # Its records linger unsent, so nothing but the pending offset shows that a commit is coming.
    owner = rig.start(gate, kafka=soon_expelled(protocol) | {"linger.ms": "150000"})
    gate.wait_until_reached()
    successor = rig.start()
    successor.wait_for_event("assigned")
    with pytest.raises(AssertionError, match="in vain"):
        wait_for(lambda: successor.events("restored"), timeout=1)
    gate.open()
    assert successor.wait_for_event("restored")[0]["offset"] > 0
    rig.assert_exactly_once(owner, successor)


def test_a_partition_revoked_mid_restore_and_handed_back_is_restored_afresh(new_rig, protocol, monkeypatch):
    restore, gates = restore_pool.load_partition, {0: Gate("restored"), 1: Gate("restored")}

    def held(admin, settings, source_id, partition, tick):
        result = restore(admin, settings, source_id, partition, tick)
        if gates[partition].wanted("restored"):
            gates[partition].hold()
        return result

    monkeypatch.setattr(restore_pool, "load_partition", held)
    rig = new_rig(kafka=protocol)
    rig.feed()
    first = rig.start()
    for gate in gates.values():
        gate.wait_until_reached()
    visitor = rig.start()
    moved = visitor.wait_for_event("restored")[0]["partition"]
    end = rig.kafka.end_offsets(rig.settings.samples_topic)[moved]
    wait_for(lambda: rig.committed()[moved] == end)
    visitor.stop()
    # Handed back, it runs while the other partition still restores, and stays paused.
    assert first.wait_for_event("restored")[0] | {"seconds": 0} == {
        "partition": moved,
        "offset": end,
        "seconds": 0,
    }
    rig.feed()
    wait_for(lambda: rig.committed()[moved] > end)
    assert rig.committed()[1 - moved] == 0
    assert first.get("/readyz") == (503, f"restoring partitions [{1 - moved}]\n")
    for gate in gates.values():
        gate.open()
    rig.assert_exactly_once(first)


def test_a_partition_assigned_during_a_long_fetch_skips_no_record(new_rig):
    """Requests queue behind a fetch that waits for records, so their answers come after the seek."""
    rig = new_rig(kafka=BRISK | {"fetch.wait.max.ms": "1500"})
    stayer, leaver = rig.start(), rig.start()
    wait_for(lambda: [len(member.assignment.topic_partitions) for member in members(rig)] == [1, 1])
    stayer.wait_for_event("restored")
    held = stayer.partitions("assigned") - stayer.partitions("revoked")
    leaver.stop()
    records = (record | {"partition": 1 - min(held)} for record in rig.stream)
    with Feeder(rig.kafka, rig.settings.samples_topic, records, rate=2000) as feeder:
        wait_for(lambda: feeder.sent > 6000)
    feeder.finish(at_least=0)
    rig.feed(100)
    rig.assert_exactly_once(stayer)


def test_a_failure_within_a_callback_stops_the_worker_and_skips_no_record(rig, monkeypatch):
    def fail(*_):
        raise OSError("in the callback")

    rig.feed()
    first = rig.start()
    rig.catch_up(first)
    with monkeypatch.context() as patch:
        patch.setattr(Assignment, "_drop", lambda self, numbers: [] if self._closed else fail())
        second = rig.start()
        rig.feed()
        assert str(first.failure()) == "in the callback"
    rig.feed()
    rig.assert_exactly_once(second)
