"""Topics on a real broker, and the CPU time of the processes that consume them."""

import contextlib
import sys
import time
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import psutil
from confluent_kafka import Consumer, TopicPartition

from benchmarks.speed.records import PARTITIONS, Produced
from tests.integration.clients.probing import metrics
from tests.integration.kafka import Kafka
from tests.integration.processes import Cdm, Process
from worker.settings import Settings

_DEADLINE_S = 1800
# A quarter of the default, so that a backlog of a few seconds has enough commits to be timed between them.
_COMMIT_INTERVAL_MS = 250


def cpu_seconds(process: Process) -> float:
    """The CPU time of all the process's threads, librdkafka's included, in user and system mode."""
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

    def settings(self, topic: str | None = None, **overrides: Any) -> Settings:
        """Settings with a new group and new topics. `topic` replaces the new samples topic."""
        fresh = self.kafka.fresh(PARTITIONS, **{"commit_interval_ms": _COMMIT_INTERVAL_MS} | overrides)
        return fresh.model_copy(update={"samples_topic": topic or fresh.samples_topic})

    def stop(self, process: Process, settings: Settings) -> None:
        if process.stop() or self.kafka.read(settings.dead_letter_topic):
            raise RuntimeError(f"the process failed, or refused records: {process}")

    def progress(self, process: Process, group: str, topic: str, until: int) -> Iterator[int]:
        """Yields the sum of the group's offsets at each commit, until it has reached `until`."""
        places = [TopicPartition(topic, number) for number in range(PARTITIONS)]
        self.kafka.committed(group, topic)  # waits for a new broker
        done, deadline = 0, time.monotonic() + _DEADLINE_S
        with contextlib.closing(Consumer(self.kafka.config | {"group.id": group})) as observer:
            while done < until:
                process.assert_running()
                if time.monotonic() > deadline:
                    raise TimeoutError(f"{process} stopped at {done:,} of {until:,} records")
                now = sum(max(place.offset, 0) for place in observer.committed(places, 60))
                if now > done:
                    yield (done := now)
                time.sleep(0.02)

    def cost(
        self,
        process: Process,
        settings: Settings,
        topic: str,
        *,
        group: str = "",
        share: float = 1,
        samples: int = 0,
    ) -> float:
        """CPU seconds a record, over the first `share` of the topic, less a tenth for start-up.

        Given the topic's number of `samples`, it is the cost a sample, by the worker's own count.
        """
        until, points = int(share * self.size(topic)), []
        for done in self.progress(process, group or settings.group_id, topic, until):
            if done > until // 10:
                seconds = cpu_seconds(process)
                counted = samples if done >= until else samples and metrics(process)["cdm_samples_total"]
                points.append((counted or done, seconds))
        (first, began), (last, ended) = points[0], points[-1]
        if first == last:
            raise RuntimeError("the backlog took only one commit: raise --scale")
        return (ended - began) / (last - first)

    def bare_cost(self, topic: str, work: str = "read", **overrides: Any) -> float:
        """CPU seconds a record of one of the loops in bare.py."""
        command = (sys.executable, "-m", "benchmarks.speed.bare", topic, self.size(topic), work)
        loop = self.cdm.spawn(*command, settings=self.settings(**overrides))
        if loop.wait(600):
            raise RuntimeError(f"the bare loop failed: {loop}")
        return float(loop.stdout)
