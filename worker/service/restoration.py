"""Runs restores beside the loop, which goes on polling and serving its other partitions."""

import threading
import time
from concurrent.futures import Future, ThreadPoolExecutor

from confluent_kafka.admin import AdminClient

from worker.kafka.errors import MayPass
from worker.service import logs
from worker.service.health import Stopped
from worker.service.restore import Restored, restore
from worker.settings import Settings

# Each holds a consumer and its prefetch queue.
_AT_ONCE = 4
_PAUSE_S = 1
_SLOW_S = 30


class Restoration:
    """One partition's restore, queued or under way."""

    def __init__(self, future: Future[Restored], cancelled: threading.Event) -> None:
        self._future, self._cancelled = future, cancelled
        self.started = time.monotonic()

    def result(self) -> Restored | None:
        """None until it is done. Raises what the restore raised."""
        return self._future.result() if self._future.done() else None

    def cancel(self) -> None:
        self._cancelled.set()


class Restorations:
    def __init__(self, admin: AdminClient, settings: Settings, source_id: str) -> None:
        self._admin, self._settings, self._source_id = admin, settings, source_id
        self._threads = ThreadPoolExecutor(_AT_ONCE, thread_name_prefix="restore")

    def start(self, partition: int) -> Restoration:
        cancelled = threading.Event()
        return Restoration(self._threads.submit(self._persist, partition, cancelled), cancelled)

    def close(self) -> None:
        self._threads.shutdown(wait=False, cancel_futures=True)

    def _persist(self, partition: int, cancelled: threading.Event) -> Restored:
        started = warned = time.monotonic()

        def tick() -> None:
            nonlocal warned
            if cancelled.is_set():
                raise Stopped
            if time.monotonic() - warned > _SLOW_S:
                warned = time.monotonic()
                logs.warning("restore is slow", partition=partition, seconds=round(warned - started))

        while True:
            tick()
            try:
                return restore(self._admin, self._settings, self._source_id, partition, tick)
            except MayPass as error:
                logs.warning("restore must wait", partition=partition, cause=str(error))
                cancelled.wait(_PAUSE_S)
