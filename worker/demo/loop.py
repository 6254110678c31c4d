"""Streams records through the worker in chunks, so that the embedded broker drops none before it is read."""

import contextlib
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor

from confluent_kafka import OFFSET_BEGINNING, Consumer, TopicPartition

from worker.clients.sender import Outgoing, Sender
from worker.demo.broker import embedded_broker
from worker.errors import UserError
from worker.kafka.config import consumer_config
from worker.kafka.reading import split_errors
from worker.processor import Counts
from worker.service import run_worker
from worker.settings import Settings
from worker.state import POSITION_KEY, decode_position
from worker.wire.alerts import Alert, decode_alert

# The mock keeps the last 5 MiB of a partition, read or not.
_CHUNK_BYTES = 2 * 2**20
_RECORD_OVERHEAD = 32
# With one partition the alerts come in the table's order, and without outcomes an offset is a row.
_PARTITION = 0
_PATIENCE_S = 300


def stream(settings: Settings, records: Iterable[Outgoing], show: Callable[[Alert], None]) -> Counts:
    """Shows each alert as it is raised, and returns the worker's totals."""
    with (
        embedded_broker(settings) as settings,
        _running_worker(settings) as worker,
        contextlib.closing(_Follower(settings, worker, show)) as follower,
    ):
        sender, unread = Sender(settings), 0
        for record in records:
            sender.send(record, _PARTITION)
            unread += len(record.value) + len(record.key or "") + _RECORD_OVERHEAD
            if unread >= _CHUNK_BYTES:
                follower.catch_up(sender)
                unread = 0
        follower.catch_up(sender)
        return follower.counts


@contextlib.contextmanager
def _running_worker(settings: Settings) -> Iterator[Future[None]]:
    stop = threading.Event()
    with ThreadPoolExecutor(1) as thread:
        worker = thread.submit(run_worker, settings, stop, embedded=True)
        try:
            yield worker
        finally:
            stop.set()
    worker.result()


class _Follower:
    """Reads the alerts, and the worker's progress from its checkpoints: the mock stores no offsets."""

    def __init__(self, settings: Settings, worker: Future[None], show: Callable[[Alert], None]) -> None:
        self.counts = Counts()
        self._settings, self._worker, self._show = settings, worker, show
        self._processed = 0
        self._shown: set[str] = set()
        self._unshown: dict[str, Alert] = {}
        self._reader = Consumer(consumer_config(settings, auto_offset_reset="earliest", fetch_wait_max_ms=10))
        alerts = self._reader.list_topics(settings.alerts_topic, _PATIENCE_S).topics[settings.alerts_topic]
        places = [
            (settings.state_topic, _PARTITION),
            *((settings.alerts_topic, p) for p in alerts.partitions),
        ]
        self._reader.assign([TopicPartition(*place, OFFSET_BEGINNING) for place in places])

    def catch_up(self, sender: Sender) -> None:
        """Waits until the worker has processed all that was sent, and shows the alerts that this raised."""
        sender.flush()
        deadline = time.monotonic() + _PATIENCE_S
        while self._processed < sender.delivered or self._alerts_missing():
            if self._worker.done():
                self._worker.result()  # raises the worker's error
            if time.monotonic() > deadline:
                raise UserError(f"the demo's worker did not catch up within {_PATIENCE_S} s")
            self._read()
        for alert in sorted(self._unshown.values(), key=self._order):
            self._show(alert)
        self._shown.update(self._unshown)
        self._unshown.clear()

    def close(self) -> None:
        self._reader.close()

    def _order(self, alert: Alert) -> tuple[int, int]:
        """An outcome record comes long after its first samples, so then the event time goes first."""
        return (alert.timestamp or 0) if self._settings.model.is_enabled else 0, alert.offset

    def _alerts_missing(self) -> bool:
        return len(self._shown) + len(self._unshown) < self.counts.alerts

    def _read(self) -> None:
        for record in split_errors(self._reader.consume(1000, 0.02))[0]:
            if record.topic() == self._settings.alerts_topic:
                alert = decode_alert(record.value() or b"")
                if alert.id not in self._shown:  # the mock also delivers the records of aborted transactions
                    self._unshown[alert.id] = alert
            elif record.key() == POSITION_KEY:
                position = decode_position(record.value() or b"")
                self._processed, self.counts = position.next_offset or 0, position.counts
