import itertools
import logging
import threading

import pytest
from confluent_kafka import Producer

from tests.integration.chaos.hooks import hooked
from tests.integration.chaos.oracle import judge
from tests.integration.chaos.stream import QUICK, records
from tests.integration.service.threads import LogSplitter, Worker
from tests.integration.waiting import DEADLINE_S
from worker.kafka import deadlines
from worker.runtime import transactions
from worker.settings import Settings

# A member hears of a rebalance at its next heartbeat.
BRISK = {"heartbeat.interval.ms": "100", "fetch.wait.max.ms": "50"}


class Rig:
    """Four topics, a stream of samples for them, and the workers that a test starts."""

    def __init__(self, kafka, partitions, /, **overrides):
        self.kafka, self.workers = kafka, []
        self.settings = kafka.fresh(partitions, **QUICK | {"kafka": BRISK} | overrides)
        self.stream = records(classes=3 * partitions + 6)

    def feed(self, count=5000):
        self.kafka.send(self.settings.samples_topic, itertools.islice(self.stream, count))

    def start(self, gate=None, **overrides):
        settings = Settings(**self.settings.model_dump(exclude_unset=True) | overrides)
        self.workers.append(Worker(settings, gate))
        self.workers[-1].start()
        return self.workers[-1]

    def catch_up(self, *workers):
        self.kafka.wait_until_processed(self.settings, *workers)

    def run_once(self, **overrides):
        """A worker processes what there is, and stops."""
        worker = self.start(**overrides)
        self.catch_up(worker)
        worker.stop()
        return worker

    def committed(self):
        return self.kafka.committed(self.settings.group_id, self.settings.samples_topic)

    def assert_exactly_once(self, *workers, samples=None):
        self.catch_up(*workers)
        verdict = judge(self.kafka, self.settings, samples)
        assert verdict.problems == []
        assert verdict.alerts > 0
        assert verdict.dead_letters > 0
        return verdict

    def close(self):
        for worker in self.workers:
            worker.stopping.set()
            if worker.gate:
                worker.gate.open()
        for worker in self.workers:
            worker.join(DEADLINE_S)


def _gated_producer(config):
    worker = threading.current_thread()
    if not worker.gate:
        return Producer(config)
    return hooked(Producer, worker.settings, worker.gate.wanted, lambda _: worker.gate.hold())(config)


@pytest.fixture
def new_rig(kafka, monkeypatch, caplog):
    rigs, splitter = [], LogSplitter()
    caplog.set_level(logging.INFO, "worker")
    logging.getLogger("worker").addHandler(splitter)
    monkeypatch.setattr(transactions, "Producer", _gated_producer)
    monkeypatch.setattr(deadlines, "SLACK_S", DEADLINE_S)  # a call that a gate holds has not hung

    def new_rig(partitions=2, on=kafka, **overrides):
        rigs.append(Rig(on, partitions, **overrides))
        return rigs[-1]

    yield new_rig
    for rig in rigs:
        rig.close()
    logging.getLogger("worker").removeHandler(splitter)


@pytest.fixture
def rig(new_rig):
    return new_rig()
