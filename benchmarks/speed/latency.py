"""How soon an alert can be read at a fixed load, and what an idle process costs. Needs a quiet machine."""

import contextlib
import itertools
import json
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
from confluent_kafka import OFFSET_BEGINNING, Consumer, Producer, TopicPartition

from benchmarks.speed import records
from benchmarks.speed.figures import table, verdict
from benchmarks.speed.rig import Rig, cpu_seconds
from worker.kafka.config import consumer_config
from worker.settings import Settings

SECONDS, IDLE_SECONDS = 25, 5
# Low enough that the producer, the broker and the worker leave two cores unsaturated.
RATE = 25_000
# False alarms are the alerts that are timed, so there have to be many.
ARL0 = 2000
BURST, WARM_UP, DISTINCT = 100, 20_000, 200_000
THRIFTY = {"queue.buffering.max.messages": 1_000_000, "linger.ms": 5, "delivery.report.only.error": True}


def _produce(rig: Rig, topic: str, made: list[records.Produced]) -> float:
    """Sends `made` repeatedly, and returns the rate reached. It shares two cores, so it must be cheap."""
    bursts = itertools.cycle([made[at : at + BURST] for at in range(0, len(made), BURST)])
    producer = Producer(rig.kafka.config | THRIFTY)
    producer.list_topics(topic, 60)
    started, sent = time.monotonic(), 0
    while (elapsed := time.monotonic() - started) < SECONDS:
        time.sleep(max(0, sent / RATE - elapsed))
        sent += producer.produce_batch(topic, next(bursts))
        producer.poll(0)
    producer.flush(60)
    return sent / SECONDS


def _read_delays(settings: Settings, since_ms: float, done: threading.Event) -> list[float]:
    """Milliseconds from each triggering sample's creation to its alert's arrival under read_committed."""
    delays = []
    with contextlib.closing(Consumer(consumer_config(settings))) as reader:
        reader.assign([TopicPartition(settings.alerts_topic, 0, OFFSET_BEGINNING)])
        while (message := reader.poll(1)) is not None or not done.is_set():
            if message is not None and not message.error():
                created = json.loads(message.value())["timestamp"]
                delays += [1000 * time.time() - created] if created >= since_ms else []
    return delays


def _measure(rig: Rig, *, with_ingest: bool) -> tuple[list[float], float, list[float]]:
    """The alerts' delays, the rate that was reached, and each process's share of a core when idle."""
    interval = Settings().commit_interval_ms
    fields = {"features_field": ".", "label_field": "y", "ignore": ("id", "ts", "p")} if with_ingest else {}
    settings, done = rig.settings(arl0=ARL0, commit_interval_ms=interval, **fields), threading.Event()
    topic = rig.topic_of() if with_ingest else settings.samples_topic
    processes = [rig.cdm.worker(settings)]
    if with_ingest:
        processes.append(rig.cdm.start("ingest", "--topic", topic, settings=settings))
    made = list(records.requests(DISTINCT) if with_ingest else records.singles(DISTINCT, 4))

    def catch_up() -> None:
        if with_ingest:
            list(rig.progress(processes[1], f"{settings.group_id}.ingest", topic, rig.size(topic)))
        rig.kafka.wait_until_processed(settings, *processes)

    rig.kafka.send(topic, made[-WARM_UP:])
    catch_up()
    with ThreadPoolExecutor(1) as pool:
        reading = pool.submit(_read_delays, settings, 1000 * time.time(), done)
        try:
            reached = _produce(rig, topic, made)
            catch_up()
        finally:
            done.set()
    delays, before = reading.result(), list(map(cpu_seconds, processes))
    time.sleep(IDLE_SECONDS)
    idle = [100 * (cpu_seconds(one) - was) / IDLE_SECONDS for one, was in zip(processes, before, strict=True)]
    for process in processes:
        rig.stop(process, settings)
    return delays, reached, idle


def run(rig: Rig) -> None:
    for way, with_ingest, limit in (
        ("to the samples topic", False, 250),
        ("through `cdm ingest`", True, 500),
    ):
        delays, reached, idle = _measure(rig, with_ingest=with_ingest)
        median, most = np.percentile(delays, [50, 99]).tolist()
        table(
            [f"Sent {way}", ""],
            [
                f"From a sample's creation to its alert, read committed, at {reached:,.0f} records a second",
                f"{median:.0f} ms at the median, {most:.0f} ms for 99% ({len(delays)} alerts)",
            ],
            ["Idle ingest" if with_ingest else "An idle worker", f"{idle[-1]:.1f}% of a core"],
        )
        verdict("ms within which 99% of alerts were read", most, at_most=limit)
        verdict("% of a core while idle", idle[-1], at_most=2)
