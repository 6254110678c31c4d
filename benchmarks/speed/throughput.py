"""The worker on a backlog, exactly once, beside a bare consumer and a Quix Streams counter."""

import itertools
from collections.abc import Callable
from functools import partial
from typing import Any

import msgspec

from benchmarks.speed import records
from benchmarks.speed.figures import cost_cells, medians, rounded, table, verdict
from benchmarks.speed.peers import peer_command
from benchmarks.speed.records import FLAT, WINDOWED, as_flat, as_named, references, singles
from benchmarks.speed.registry_records import KINDS, serialiser
from benchmarks.speed.rig import Rig
from cdm.method import Method
from tests.worker.registry import StandInRegistry
from worker.settings import Settings

RECORDS, PACKED_SAMPLES = 600_000, 1000
_HEADS = ["CPU time a sample", "Samples a second, each core"]

Measures = dict[str, Callable[[], float]]


def _worker_cost(rig: Rig, topic: str, samples: int = 1, **overrides: Any) -> float:
    settings = rig.settings(topic, **overrides)
    worker = rig.cdm.worker(settings)
    cost = rig.cost(worker, settings, topic)
    rig.stop(worker, settings)
    return cost / samples


def _quix_cost(rig: Rig, topic: str) -> float:
    settings = rig.settings(topic)
    counter = rig.cdm.spawn(*peer_command("quix"), settings.bootstrap_servers, topic, settings.group_id)
    cost = rig.cost(counter, settings, topic, share=0.4)
    counter.stop()
    return cost


def by_record(rig: Rig, count: int, rounds: int, *, peers: bool) -> None:
    """Compares the formats of records. The bare loop runs on each topic just before the worker does."""
    lists, named = rig.topic_of(singles(count, 4)), rig.topic_of(singles(count, 4, event=as_named))
    flat = rig.topic_of(singles(count, 4, event=as_flat))
    flat_json = rig.topic_of(singles(count, 4, msgspec.json.encode, as_flat))
    rows: dict[str, tuple[str, dict[str, Any], float]] = {
        "msgpack, a list": (lists, {}, 4),
        "msgpack, named": (named, {}, 3),
        "msgpack, named, `ranks` and a window": (named, WINDOWED, 4),
        "the same, and `breaks`": (named, WINDOWED | {"breaks": True}, 5),
        "msgpack, flat": (flat, FLAT, 3),
        "JSON, flat": (flat_json, FLAT, 4),
    }
    measures: Measures = {}
    for title, (topic, options, _) in rows.items():
        measures |= {
            topic: partial(rig.bare_cost, topic),
            title: partial(_worker_cost, rig, topic, **options),
        }
    batches = (
        records.packed(count // 750, 4, PACKED_SAMPLES, seed) for seed in range(10)
    )  # in ten parts, so that each fits a producer's queue
    packed = "[packed](records.md#many-samples-in-a-record) float32, 1,000 samples a record"
    measures[packed] = partial(_worker_cost, rig, rig.topic_of(*batches), PACKED_SAMPLES)
    quix = "a Quix Streams 3.28 stateful counter, exactly once"
    cost = medians(measures | ({quix: partial(_quix_cost, rig, lists)} if peers else {}), rounds)
    bare = {title: topic for title, (topic, *_) in rows.items()} | {packed: lists, quix: lists}
    over = {title: cost[title] / cost[topic] for title, topic in bare.items() if title in cost}
    table(
        ["4 classes", *_HEADS, "Cost over a bare loop's"],
        *([title, *cost_cells(cost[title]), rounded(ratio)] for title, ratio in over.items()),
    )
    for title, (*_, most) in rows.items():
        verdict(f"cost over the bare loop: {title}", over[title], at_most=most)
    breaks = cost["the same, and `breaks`"] / cost["msgpack, named, `ranks` and a window"]
    verdict("cost with breaks over without", breaks, at_most=1.25)
    verdict("rate packed over one a record", cost["msgpack, a list"] / cost[packed], at_least=10)
    if peers:
        verdict("cost over the Quix counter", cost["msgpack, a list"] / cost[quix], at_most=0.2)


def by_schema(rig: Rig, count: int, rounds: int) -> None:
    with StandInRegistry() as registry:
        measures: Measures = {}
        for kind in KINDS:
            # Serialising is slower than all that is measured, so the same records are sent repeatedly.
            written = singles(50_000, 4, serialiser(kind, registry.url), as_flat)
            topic = rig.topic_of(itertools.islice(itertools.cycle(written), count // 3))
            measures[topic] = partial(rig.bare_cost, topic, kind, schema_registry_url=registry.url)
            measures[kind] = partial(_worker_cost, rig, topic, schema_registry_url=registry.url, **FLAT)
        costs = list(medians(measures, rounds).values())
    pairs = list(zip(KINDS, costs[::2], costs[1::2], strict=True))
    table(
        ["Flat, from a registry", *_HEADS, "Cost over a bare loop's with confluent-kafka's deserialiser"],
        *([kind, *cost_cells(ours), rounded(ours / bare)] for kind, bare, ours in pairs),
    )
    for kind, bare, ours in pairs:
        verdict(f"cost over the bare loop that deserialises: {kind}", ours / bare, at_most=1.3)


def by_classes(rig: Rig, count: int, rounds: int) -> None:
    default_interval = {"commit_interval_ms": Settings().commit_interval_ms}  # it sets the checkpoints' cost
    measures: Measures = {}
    for method, many in ((Method(), 10_000), (Method(detector="ranks"), 1000)):
        for classes in (4, many):
            topic = rig.topic_of(references(classes, method=method), singles(2 * count, classes))
            title = f"`{method.detector}`, {classes:,} classes"
            measures[title] = partial(_worker_cost, rig, topic, detector=method.detector, **default_interval)
    costs = list(medians(measures, rounds).items())
    rows = [(title, cost, costs[at - at % 2][1] / cost) for at, (title, cost) in enumerate(costs)]
    table(
        ["msgpack lists, checkpoints included", *_HEADS, "Rate over that of 4 classes"],
        *([title, *cost_cells(cost), rounded(rate)] for title, cost, rate in rows),
    )
    for title, _, rate in rows[1::2]:
        verdict(f"rate over that of 4 classes: {title}", rate, at_least=0.5)
