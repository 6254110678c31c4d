"""`CDM_INGEST_KILLS=50` makes the run with kills longer."""

import itertools
import json
import os
import random
import threading
import time
from concurrent.futures import ThreadPoolExecutor

from tests.integration.ingest.team import (
    FLAT,
    numbered,
    numbers,
    running_ingest,
    team_topic,
    wait_until_copied,
)
from tests.integration.waiting import wait_for
from worker.runtime.recovery import StartOver
from worker.runtime.transactions import Transactions

KILLS = int(os.environ.get("CDM_INGEST_KILLS", 3))


def feed(kafka, topic, stop):
    """Returns how many samples and how many junk records it has sent."""
    for rounds in itertools.count(1):
        kafka.send(topic, [*numbered(200 * (rounds - 1), 200), b"junk"])
        if stop.wait(0.05):
            return 200 * rounds, rounds


def assert_each_once(kafka, settings, samples, junk):
    assert sorted(numbers(kafka, settings)) == list(range(samples))
    letters = [json.loads(record.value()) for record in kafka.read(settings.dead_letter_topic)]
    assert len({(letter["partition"], letter["offset"]) for letter in letters}) == len(letters) == junk


def test_killing_it_at_random_loses_and_doubles_no_sample(kafka, cdm):
    settings, rng, stop = kafka.fresh(2, **FLAT, commit_interval_ms=1), random.Random(0), threading.Event()
    topic = team_topic(kafka, settings, 12)
    # A successor takes the member's place at once, and waits only briefly for its open transaction.
    env = {"CDM_KAFKA_GROUP_INSTANCE_ID": "only", "CDM_KAFKA_TRANSACTION_TIMEOUT_MS": 5000}

    def start():
        before = kafka.end_offsets(settings.dead_letter_topic)[0]
        ingest = cdm.start("ingest", "--topic", topic, settings=settings, env=env)
        wait_for(
            lambda: ingest.assert_running() or kafka.end_offsets(settings.dead_letter_topic)[0] > before + 3,
            "ingest to write",
        )
        return ingest

    with ThreadPoolExecutor(1) as thread:
        fed = thread.submit(feed, kafka, topic, stop)
        try:
            for _ in range(KILLS):
                ingest = start()
                time.sleep(rng.uniform(0, 0.3))
                ingest.kill()
            last = start()
        finally:
            stop.set()
    wait_until_copied(kafka, settings, topic, last.assert_running)
    assert last.stop() == 0
    assert_each_once(kafka, settings, *fed.result())


def test_a_failure_on_either_side_of_a_commit_loses_and_doubles_no_sample(kafka, monkeypatch):
    settings = kafka.fresh(1, **FLAT)
    topic = team_topic(kafka, settings, 2)
    commit, faults = Transactions.commit, ["after the commit", "after the writes"]

    def failing(self, writes, offsets, membership):
        def expelled():
            self._producer.flush(60)
            raise StartOver("expelled")

        fault = faults.pop() if faults else None
        commit(self, writes, offsets, expelled if fault == "after the writes" else membership)
        if fault:
            raise StartOver("the answer was lost")

    monkeypatch.setattr(Transactions, "commit", failing)
    with running_ingest(kafka, settings, topic) as catch_up:
        for first in (0, 100):
            kafka.send(topic, [*numbered(first, 100), b"junk"])
            catch_up()
    assert not faults
    assert_each_once(kafka, settings, 200, 2)
    assert len(kafka.read(settings.samples_topic, "read_uncommitted")) > 200
