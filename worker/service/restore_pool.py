"""Runs restores in background threads, so that the worker keeps serving its other partitions."""

import threading
import time
from concurrent.futures import Future, ThreadPoolExecutor

from worker.kafka.connection import new_admin
from worker.kafka.deadlines import Wait, closing, observed
from worker.kafka.errors import MayPass
from worker.reading import RegistryAway
from worker.runtime import logs
from worker.runtime.health import Stopped
from worker.service.load_partition import Restored, load_partition
from worker.settings import Settings

# Few at once, because each restore holds a consumer and its prefetch queue in memory.
_AT_ONCE = 4
_PAUSE_S = 1
_SLOW_S = 30


class RestoreJob:
    """One partition's restore, queued or running. `waiting_for` describes its latest long wait."""

    def __init__(
        self, threads: ThreadPoolExecutor, settings: Settings, source_id: str, partition: int
    ) -> None:
        self.started = time.monotonic()
        self.waiting_for: str | None = None
        self._settings, self._source_id, self._partition = settings, source_id, partition
        self._cancelled = threading.Event()
        self._warned = self.started
        self._future: Future[Restored] = threads.submit(self._load_with_retries)

    def result(self) -> Restored | None:
        """The restored partition, or None if the restore has not finished. Raises the restore's error."""
        return self._future.result() if self._future.done() else None

    def cancel(self) -> None:
        self._cancelled.set()

    def _load_with_retries(self) -> Restored:
        while True:
            self._tick()
            try:
                # Each attempt gets a new client, because an old one can keep asking a broker that has left.
                with observed(self._observe), closing(new_admin(self._settings)) as admin:
                    return load_partition(admin, self._settings, self._source_id, self._partition, self._tick)
            except (MayPass, RegistryAway) as error:
                logs.warning("restore must wait", partition=self._partition, cause=str(error))
                self._cancelled.wait(_PAUSE_S)

    def _observe(self, wait: Wait) -> None:
        if wait.is_news():
            self.waiting_for = wait.what
            logs.warning("waiting", what=wait.what, seconds=round(wait.seconds))
        self._tick()

    def _tick(self) -> None:
        if self._cancelled.is_set():
            raise Stopped
        if (now := time.monotonic()) - self._warned > _SLOW_S:
            self._warned = now
            logs.warning("restore is slow", partition=self._partition, seconds=round(now - self.started))


class RestorePool:
    def __init__(self, settings: Settings, source_id: str) -> None:
        self._settings, self._source_id = settings, source_id
        self._threads = ThreadPoolExecutor(_AT_ONCE, thread_name_prefix="restore")

    def start(self, partition: int) -> RestoreJob:
        return RestoreJob(self._threads, self._settings, self._source_id, partition)

    def close(self) -> None:
        self._threads.shutdown(wait=False, cancel_futures=True)
