"""Brokers that restart, freeze, throttle, lose a transaction, or are set up so that nothing can work."""

import shutil
import subprocess

import numpy as np
import pytest
from confluent_kafka import Producer

from tests.broker import kafka_classpath
from tests.broker.node import JAVA
from tests.integration.chaos.oracle import judge
from tests.integration.conftest import own_broker
from tests.integration.kafka import Kafka
from tests.integration.service.threads import Gate
from tests.integration.waiting import DEADLINE_S, wait_for
from worker.errors import UserError
from worker.kafka import connect, deadlines, reading
from worker.runtime import progress, transactions
from worker.wire.samples import encode_packed


@pytest.fixture(scope="module")
def cluster():
    with own_broker() as cluster:
        yield cluster


def tool(cluster, name, *arguments):
    """One of Kafka's own command-line tools."""
    command = [*JAVA, "-cp", kafka_classpath(), name, "--bootstrap-server", cluster.bootstrap]
    done = subprocess.run(
        [*command, *map(str, arguments)], capture_output=True, text=True, timeout=DEADLINE_S
    )
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def test_a_worker_commits_again_after_an_orderly_restart_of_the_broker(cluster, new_rig, monkeypatch):
    """The broker goes between two commits, which leaves the client's next one waiting for ever."""
    rig = new_rig(1, on=Kafka(cluster.bootstrap))
    rig.feed()
    worker = rig.start()
    rig.catch_up(worker)
    monkeypatch.setattr(deadlines, "SLACK_S", 0)
    cluster.nodes[0].stop()
    wait_for(lambda: worker.metrics()["cdm_ready",] == 0)
    cluster.nodes[0].restart()
    rig.feed()
    rig.assert_exactly_once(worker)
    wait_for(lambda: worker.get("/readyz") == (200, "ok\n"))


def test_a_commit_that_times_out_is_repeated_and_not_aborted(cluster, new_rig, monkeypatch):
    class UnansweredOnce(Producer):
        tried = False

        def commit_transaction(self, timeout):
            if UnansweredOnce.tried:
                return super().commit_transaction(timeout)
            UnansweredOnce.tried = True
            with cluster.nodes[0].frozen():
                return super().commit_transaction(0.1)

    monkeypatch.setattr(transactions, "Producer", UnansweredOnce)
    rig = new_rig(on=Kafka(cluster.bootstrap))
    rig.feed()
    worker = rig.start()
    rig.assert_exactly_once(worker)
    assert worker.events("waiting for the transaction coordinator")
    assert worker.events("transaction aborted") == worker.events("starting over") == []


def test_a_backlog_is_committed_in_parts_that_fit_a_produce_quota(cluster, new_rig):
    """All at once, its 25 MB of state would take 25 s, and a transaction may take 10."""
    rig = new_rig(1, on=Kafka(cluster.bootstrap), kafka={"client.id": "throttled"}, commit_interval_ms=5000)
    quota = ["--alter", "--add-config", "producer_byte_rate=1000000", "--client", "throttled"]
    tool(cluster, "org.apache.kafka.tools.ConfigCommand", *quota)
    rows = np.random.default_rng(0).normal(size=(125, 100))
    rig.kafka.send(rig.settings.samples_topic, (encode_packed(label, rows) for label in range(250)))
    worker = rig.start()
    rig.catch_up(worker)
    assert worker.metrics()["cdm_commit_seconds_sum",] > 5, "the quota did not bite"
    assert worker.events("transaction aborted") == worker.events("starting over") == []
    assert judge(rig.kafka, rig.settings).problems == []


def test_a_hanging_transaction_is_named_and_kafkas_remedy_frees_the_worker(cluster, new_rig, monkeypatch):
    monkeypatch.setattr(deadlines, "_SAY_AFTER_S", 3)
    kafka, [node] = Kafka(cluster.bootstrap), cluster.nodes
    rig = new_rig(1, on=kafka, kafka={"transaction.timeout.ms": "200000", "session.timeout.ms": "4000"})
    rig.feed()
    doomed = rig.start(Gate("offsets sent"))
    doomed.gate.wait_until_reached()
    wait_for(lambda: kafka.end_offsets(rig.settings.state_topic)[0] > 1)
    # The coordinator forgets a transaction that the partitions hold open, as when its markers are lost.
    node.stop()
    shutil.rmtree(node.data / "__transaction_state-0")
    monkeypatch.setattr("worker.runtime.health._GRACE_S", 0)
    doomed.stop()
    node.restart()

    worker = rig.start()
    wait_for(lambda: "A hanging transaction" in worker.get("/readyz")[1])

    def name_it(wait):
        if "open transaction" in wait.what:
            raise UserError(wait.what)

    topic = rig.settings.state_topic
    with (
        deadlines.observed(name_it),
        pytest.raises(UserError, match=f"offset 0 of partition 0 of topic {topic}"),
    ):
        list(reading.read_committed(connect(rig.settings), rig.settings, topic))

    command = "org.apache.kafka.tools.TransactionsCommand"
    found = tool(cluster, command, "find-hanging", "--broker-id", 1, "--max-transaction-timeout", 0)
    header, *rows = (line.split() for line in found.splitlines())
    hanging = [dict(zip(header, row, strict=True)) for row in rows]
    assert {topic, "__consumer_offsets"} <= {row["Topic"] for row in hanging}
    for row in hanging:
        place = [
            "--topic",
            row["Topic"],
            "--partition",
            row["Partition"],
            "--start-offset",
            row["StartOffset"],
        ]
        tool(cluster, command, "abort", *place)
    rig.assert_exactly_once(worker)


@pytest.mark.parametrize(
    "name", ["transaction.state.log.replication.factor", "offsets.topic.replication.factor"]
)
def test_a_lone_broker_that_wants_three_copies_is_named(new_rig, monkeypatch, name):
    if name.startswith("transaction"):
        monkeypatch.setattr(transactions, "_CALL_TIMEOUT_S", 1)
        monkeypatch.setattr(transactions, "_OPEN_S", 1)
    monkeypatch.setattr(progress, "_JOIN_S", 0)
    with own_broker({name: 3}) as cluster:
        worker = new_rig(1, on=Kafka(cluster.bootstrap), kafka={"session.timeout.ms": "2000"}).start()
        assert f"{name} is 3 and the cluster has 1 broker" in str(worker.failure())
