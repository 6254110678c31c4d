"""Topics on a real broker, and the CPU time of the processes that consume them."""

import contextlib
import time
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import psutil
from confluent_kafka import Consumer, TopicPartition

from benchmarks.speed.records import PARTITIONS, Produced
from tests.integration.kafka import Kafka
from tests.integration.processes import Cdm, Process
from worker.settings import Settings

_DEADLINE_S = 1800


def cpu_seconds(process: Process) -> float:
    """Of all its threads, librdkafka's too, in user and system mode."""
    times = psutil.Process(process.popen.pid).cpu_times()
    return times.user + times.system


class Rig:
    def __init__(self, bootstrap: str, folder: Path) -> None:
        self.kafka, self.cdm = Kafka(bootstrap), Cdm(folder)

    def close(self) -> None:
        self.cdm.__exit__()
        self.kafka.delete_own_topics()

    def topic_of(self, *streams: Iterable[Produced]) -> str:
        topic = self.kafka.settings().samples_topic
        self.kafka.create_topic(topic, PARTITIONS)
        for stream in streams:
            self.kafka.send(topic, stream)
        return topic

    def size(self, topic: str) -> int:
        return sum(self.kafka.end_offsets(topic).values())

    def settings(self, topic: str, **overrides: Any) -> Settings:
        """The defaults, with a new group and new output topics."""
        fresh = self.kafka.fresh(PARTITIONS, commit_interval_ms=Settings().commit_interval_ms, **overrides)
        return fresh.model_copy(update={"samples_topic": topic})

    def progress(self, process: Process, settings: Settings, until: int) -> Iterator[int]:
        """The records that the group has committed, at each commit, up to `until`."""
        places = [TopicPartition(settings.samples_topic, number) for number in range(PARTITIONS)]
        self.kafka.committed(settings.group_id, settings.samples_topic)  # waits for a new broker
        done, deadline = 0, time.monotonic() + _DEADLINE_S
        with contextlib.closing(Consumer(self.kafka.config | {"group.id": settings.group_id})) as observer:
            while done < until:
                process.assert_running()
                if time.monotonic() > deadline:
                    raise TimeoutError(f"{process} stopped at {done:,} of {until:,} records")
                now = sum(max(place.offset, 0) for place in observer.committed(places, 60))
                if now > done:
                    yield (done := now)
                time.sleep(0.02)

    def cost(self, process: Process, settings: Settings, start: int, until: int) -> float:
        """CPU seconds a record, from the first commit past `start` on, so start-up is left out."""
        points = [(n, cpu_seconds(process)) for n in self.progress(process, settings, until) if n > start]
        (first, began), (last, ended) = points[0], points[-1]
        return (ended - began) / (last - first)
