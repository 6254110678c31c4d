"""How soon an alert can be read at half load, and what an idle worker costs. Needs a quiet machine."""

import contextlib
import itertools
import json
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
from confluent_kafka import OFFSET_BEGINNING, Consumer, Producer, TopicPartition

from benchmarks.speed import records
from benchmarks.speed.figures import verdict
from benchmarks.speed.rig import Rig, cpu_seconds
from benchmarks.speed.throughput import RECORDS, worker_cost
from worker.kafka.config import consumer_config
from worker.settings import Settings

SECONDS, IDLE_SECONDS = 30, 20
# False alarms are the alerts that are timed, so there have to be many.
ARL0 = 10_000
BURST = 1000
THRIFTY = {"queue.buffering.max.messages": 1_000_000, "linger.ms": 20, "delivery.report.only.error": True}


def _produce(rig: Rig, topic: str, rate: float) -> float:
    """Returns the rate reached. It has to be thrifty, as it shares its cores with the worker and broker."""
    made = list(records.singles(RECORDS // 2, 4))
    bursts = itertools.cycle([made[at : at + BURST] for at in range(0, len(made), BURST)])
    producer = Producer(rig.kafka.config | THRIFTY)
    producer.list_topics(topic, 60)
    started, sent = time.monotonic(), 0
    while (elapsed := time.monotonic() - started) < SECONDS:
        time.sleep(max(0, sent / rate - elapsed))
        sent += producer.produce_batch(topic, next(bursts))
        producer.poll(0)
    producer.flush(60)
    return sent / SECONDS


def _read_delays(settings: Settings, done: threading.Event) -> list[float]:
    """Milliseconds from each triggering sample's creation to its alert's arrival under read_committed."""
    delays = []
    with contextlib.closing(Consumer(consumer_config(settings))) as reader:
        reader.assign([TopicPartition(settings.alerts_topic, 0, OFFSET_BEGINNING)])
        while (message := reader.poll(1)) is not None or not done.is_set():
            if message is not None and not message.error():
                delays.append(1000 * time.time() - json.loads(message.value())["timestamp"])
    return delays


def run(rig: Rig) -> None:
    capacity = 1 / worker_cost(rig, rig.topic_of(records.references(4), records.singles(RECORDS, 4)))
    print(f"Latency, at half of {capacity:,.0f} samples/s")
    topic = rig.topic_of(records.references(4))
    settings, done = rig.settings(topic, arl0=ARL0), threading.Event()
    worker = rig.cdm.worker(settings)
    rig.kafka.wait_until_processed(settings, worker)
    with ThreadPoolExecutor(1) as pool:
        reading = pool.submit(_read_delays, settings, done)
        try:
            reached = _produce(rig, topic, capacity / 2)
            rig.kafka.wait_until_processed(settings, worker)
        finally:
            done.set()
    delays = reading.result()
    print(f"  {reached:,.0f} samples/s reached; {len(delays)} alerts; median {np.median(delays):.0f} ms")
    verdict("ms within which 99% of alerts were read", float(np.percentile(delays, 99)), at_most=500)

    before = cpu_seconds(worker)
    time.sleep(IDLE_SECONDS)
    verdict("% of a core while idle", 100 * (cpu_seconds(worker) - before) / IDLE_SECONDS, at_most=2)
