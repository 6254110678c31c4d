"""One transaction holds the alerts, dead letters, state and offsets, whatever happens to it."""

import itertools
import signal

from confluent_kafka import Producer

from tests.integration.chaos.launcher import launch, set_trap, wait_for_victim
from tests.integration.chaos.run import short_timeouts
from tests.integration.service.threads import Gate
from tests.integration.service.topics import configure
from tests.integration.waiting import DEADLINE_S, wait_for
from worker.errors import UserError
from worker.processor import Processor
from worker.runtime import transactions
from worker.wire.samples import encode_sample

AN_HOUR_MS = 3_600_000


def outdated(membership):
    """The same group metadata, but for its generation, which follows a 7-byte tag."""
    return membership[:7] + (999).to_bytes(4, "little") + membership[11:]


def test_one_abort_rewinds_every_partition_in_the_transaction(rig, monkeypatch):
    class RefusedOnce(Producer):
        refused = False

        def send_offsets_to_transaction(self, offsets, membership, timeout):
            if len(offsets) == 2 and not RefusedOnce.refused:
                self.flush()
                membership, RefusedOnce.refused = outdated(membership), True
            super().send_offsets_to_transaction(offsets, membership, timeout)

    monkeypatch.setattr(transactions, "Producer", RefusedOnce)
    worker = rig.start()

    def aborted():
        rig.feed(1000)
        return worker.events("transaction aborted")

    assert wait_for(aborted)[0]["partitions"] == [0, 1]
    rig.feed()
    rig.assert_exactly_once(worker)
    assert len(worker.events("restored")) == 4
    assert len(rig.kafka.read(rig.settings.state_topic, "read_uncommitted")) > len(
        rig.kafka.read(rig.settings.state_topic)
    )


def test_a_worker_that_can_never_commit_gives_up(new_rig, monkeypatch):
    class AlwaysRefused(Producer):
        def send_offsets_to_transaction(self, offsets, membership, timeout):
            super().send_offsets_to_transaction(offsets, outdated(membership), timeout)

    monkeypatch.setattr(transactions, "Producer", AlwaysRefused)
    rig = new_rig(1)
    rig.feed(1000)
    assert "gave up after 10 failures in a row" in str(rig.start().failure())
    assert rig.kafka.read(rig.settings.dead_letter_topic) == []


def test_a_worker_whose_transaction_timed_out_starts_over(rig):
    rig.feed()
    gate = Gate("offsets sent")
    worker = rig.start(gate, kafka={"transaction.timeout.ms": "2000"})
    gate.wait_until_reached()
    rig.committed()  # answers only once the broker has ended the transaction
    gate.open()
    rig.assert_exactly_once(worker)
    assert worker.events("starting over")


def test_an_error_that_no_retry_mends_stops_the_worker_and_loses_nothing(rig):
    configure(rig.kafka, rig.settings.alerts_topic, {"max.message.bytes": "100"})
    rig.feed()
    error = rig.start().failure()
    assert isinstance(error, UserError)
    assert "max.message.bytes" in str(error)
    configure(rig.kafka, rig.settings.alerts_topic, {"max.message.bytes": "1000000"})
    rig.assert_exactly_once(rig.start())


def test_a_batch_that_fails_half_way_is_never_committed(rig, monkeypatch):
    process = Processor.process

    def fail_after(self, records):
        process(self, records)
        raise MemoryError

    rig.feed()
    with monkeypatch.context() as patch:
        patch.setattr(Processor, "process", fail_after)
        assert isinstance(rig.start().failure(), MemoryError)
    assert rig.committed() == {0: 0, 1: 0}
    rig.assert_exactly_once(rig.start())


def test_an_alert_commits_its_own_partition_without_waiting_for_the_interval(new_rig):
    rig = new_rig(commit_interval_ms=AN_HOUR_MS)
    topic, worker = rig.settings.samples_topic, rig.start()
    rig.kafka.send(topic, [{"value": encode_sample("quiet", [1]), "partition": 1}])
    wait_for(lambda: worker.metrics().get(("cdm_lag_records", "1")) == 0)
    rig.kafka.send(topic, (record | {"partition": 0} for record in itertools.islice(rig.stream, 5000)))
    wait_for(lambda: rig.kafka.alerts(rig.settings), "an alert")
    assert rig.committed()[1] == 0


def test_an_idle_worker_commits_nothing(rig):
    rig.feed()
    rig.run_once()
    ends = rig.kafka.end_offsets(rig.settings.state_topic)
    worker = rig.start(commit_interval_ms=1)
    wait_for(lambda: {("cdm_lag_records", "0"), ("cdm_lag_records", "1")} <= worker.metrics().keys())
    worker.stop()
    assert rig.kafka.end_offsets(rig.settings.state_topic) == ends


def test_stopping_commits_what_was_processed(new_rig):
    rig = new_rig(1, commit_interval_ms=AN_HOUR_MS)
    rig.kafka.send(rig.settings.samples_topic, [encode_sample("a", [n]) for n in range(10)])
    worker = rig.start()
    wait_for(lambda: worker.metrics().get(("cdm_lag_records", "0")) == 0)
    assert rig.committed() == {0: 0}
    worker.stop()
    assert rig.committed() == {0: 10}


def test_a_dead_workers_open_transaction_delays_its_successor_and_never_counts(new_rig, cdm):
    rig = new_rig(kafka=short_timeouts())
    rig.feed()
    set_trap(cdm, "offsets sent", signal.SIGKILL)
    launch(cdm, rig.settings)
    wait_for_victim(cdm).wait()
    rig.assert_exactly_once(rig.start())


def test_aborted_samples_are_never_seen(rig):
    producer = Producer(rig.kafka.config | {"transactional.id": rig.settings.group_id})
    producer.init_transactions(DEADLINE_S)
    worker = rig.start()
    for end in (producer.commit_transaction, producer.abort_transaction, producer.commit_transaction):
        producer.begin_transaction()
        for _ in range(2000):
            producer.produce(rig.settings.samples_topic, **next(rig.stream))
        producer.flush(DEADLINE_S)
        end(DEADLINE_S)
    # The last marker is an offset that no record has, and must not show as lag.
    ends = rig.kafka.end_offsets(rig.settings.samples_topic)
    wait_for(lambda: all(offset >= ends[partition] - 1 for partition, offset in rig.committed().items()))
    wait_for(lambda: [worker.metrics().get(("cdm_lag_records", p)) for p in "01"] == [0, 0])
    rig.feed(1000)
    rig.assert_exactly_once(worker)
