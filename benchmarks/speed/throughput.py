"""The worker on a backlog, exactly once, beside a bare consumer and a Quix Streams counter."""

import functools
import sys
from typing import Any

import msgspec

from benchmarks.speed import records
from benchmarks.speed.figures import FEATURES, medians, verdict
from benchmarks.speed.peers import peer_command
from benchmarks.speed.rig import Rig

RECORDS, MANY_CLASSES, PACKED_SAMPLES = 2_000_000, 10_000, 1000


def worker_cost(rig: Rig, topic: str, samples: int = 1, **overrides: Any) -> float:
    settings, size = rig.settings(topic, **overrides), rig.size(topic)
    worker = rig.cdm.worker(settings)
    cost = rig.cost(worker, settings, size // 10, size)
    if worker.stop() or rig.kafka.read(settings.dead_letter_topic):
        raise RuntimeError(f"the worker failed, or refused records: {worker}")
    return cost / samples


def _bare_cost(rig: Rig, topic: str) -> float:
    loop = rig.cdm.spawn(
        sys.executable, "-m", "benchmarks.speed.bare", rig.size(topic), settings=rig.settings(topic)
    )
    loop.wait(600)
    return float(loop.stdout)


def _quix_cost(rig: Rig, topic: str) -> float:
    settings = rig.settings(topic)
    counter = rig.cdm.spawn(*peer_command("quix"), settings.bootstrap_servers, topic, settings.group_id)
    cost = rig.cost(counter, settings, 0, RECORDS // 5)
    counter.stop()
    return cost


def run(rig: Rig, rounds: int, *, peers: bool) -> None:
    print(f"Worker, {FEATURES} features, {records.PARTITIONS} partitions, 4 classes unless said")
    plain = rig.topic_of(records.references(4), records.singles(RECORDS, 4))
    as_json = rig.topic_of(records.references(4), records.singles(RECORDS, 4, msgspec.json.encode))
    named = rig.topic_of(
        records.references(4, records.NAMES), records.singles(RECORDS // 2, 4, names=records.NAMES)
    )
    many = rig.topic_of(records.references(MANY_CLASSES), records.singles(RECORDS, MANY_CLASSES))
    batches = (records.packed(2000, 4, PACKED_SAMPLES, seed) for seed in range(10))  # each fits a producer
    packed = rig.topic_of(records.references(4), *batches)
    worker = functools.partial(worker_cost, rig)
    measures = {
        "bare loop": functools.partial(_bare_cost, rig, plain),
        "msgpack": functools.partial(worker, plain),
        "JSON": functools.partial(worker, as_json),
        "10,000 classes": functools.partial(worker, many),
        "packed float32, 1,000 a record": functools.partial(worker, packed, PACKED_SAMPLES),
        "msgpack, named features": functools.partial(worker, named),
    }
    cost = medians(
        measures | ({"Quix counter": functools.partial(_quix_cost, rig, plain)} if peers else {}), rounds
    )
    verdict("cost over the bare loop", cost["msgpack"] / cost["bare loop"], at_most=4)
    verdict("cost of JSON over msgpack", cost["JSON"] / cost["msgpack"], at_most=2)
    verdict(
        "rate packed over one a record", cost["msgpack"] / cost["packed float32, 1,000 a record"], at_least=10
    )
    verdict("rate with 10,000 classes over 4", cost["msgpack"] / cost["10,000 classes"], at_least=0.5)
    if peers:
        verdict("cost over the Quix counter", cost["msgpack"] / cost["Quix counter"], at_most=0.2)
