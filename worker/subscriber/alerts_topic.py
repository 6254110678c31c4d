"""Reads the alerts topic without joining a consumer group or committing offsets."""

import contextlib
import select
import threading
from collections.abc import Iterable, Iterator
from typing import IO

import msgspec
from confluent_kafka import KafkaError, Message, TopicPartition

from worker.clients import Notify
from worker.errors import UserError
from worker.kafka import connect
from worker.kafka.deadlines import Wait, closing, observed, say
from worker.kafka.errors import is_lasting, is_missing_topic, translated, user_error
from worker.kafka.reading import end_offsets, new_reader, partitions_of, read_committed, split_errors
from worker.runtime.health import Health, Stopped
from worker.runtime.topic_watcher import TopicWatcher
from worker.settings import Settings
from worker.wire.alerts import VERSION, Alert, decode_alert

POLL_S = 0.2


class _Versioned(msgspec.Struct):
    schema_version: int


def stream_alerts(
    settings: Settings, notify: Notify, stop: threading.Event, *, past: bool, follow: bool
) -> Iterator[Alert]:
    """With `past`, yields the existing alerts, oldest first. With `follow`, yields new ones until `stop`."""
    topic = settings.alerts_topic

    def obey_stop(wait: Wait) -> None:
        say(wait)
        if stop.is_set():
            raise Stopped

    with contextlib.suppress(Stopped):
        with observed(obey_stop):
            admin = connect(settings)
            ends = end_offsets(admin, settings, topic, partitions_of(admin, settings, topic))
            runs = read_committed(admin, settings, topic, ends, end=ends) if past else ()
            records = _oldest_first(record for _, run in runs for record in run)
        yield from _alerts(records, notify)
        if follow:
            yield from _new_alerts(settings, ends, notify, stop)


def stop_when_unread(output: IO[str], stop: threading.Event) -> None:
    """Sets `stop` when `output` is a pipe and its reader exits. A write would fail only at the next alert."""

    def watch(descriptor: int) -> None:
        poller = select.poll()
        poller.register(descriptor, select.POLLERR | select.POLLHUP)
        if any(events & (select.POLLERR | select.POLLHUP) for _, events in poller.poll()):
            stop.set()

    with contextlib.suppress(OSError):  # `output` may have no file descriptor
        if hasattr(select, "poll"):
            threading.Thread(target=watch, args=(output.fileno(),), daemon=True).start()


def alert_in(record: Message, notify: Notify) -> Alert | None:
    """Decodes a record of the alerts topic. Returns None, with a notice, if the record is not an alert."""
    value, place = record.value() or b"", f"partition {record.partition()}, offset {record.offset()}"
    try:
        if msgspec.json.decode(value, type=_Versioned).schema_version > VERSION:
            raise UserError(f"the alert at {place} comes from a later release of the worker: upgrade cdm")
        return decode_alert(value)
    except (ValueError, RecursionError) as error:
        notify(f"skipped {place}: not an alert: {str(error).removeprefix('not an alert: ')[:200]}")
        return None


def raise_if_lasting(error: KafkaError, settings: Settings) -> None:
    """Raises UserError for an error that retrying cannot cure, such as a missing topic."""
    if is_lasting(error) or is_missing_topic(error):
        raise user_error(error, settings, f"read topic {settings.alerts_topic}")


def _new_alerts(
    settings: Settings, starts: dict[int, int], notify: Notify, stop: threading.Event
) -> Iterator[Alert]:
    topic, health, was_away = settings.alerts_topic, Health(stop), False
    with (
        closing(new_reader(settings)) as reader,
        translated(settings, f"read topic {topic}"),
        TopicWatcher(settings, health, topic, "alerts").watching(),
    ):
        reader.assign([TopicPartition(topic, partition, start) for partition, start in starts.items()])
        notify(f"waiting for alerts on {topic}; Ctrl-C stops")
        while not stop.is_set():
            if bool(problem := health.broker_problem) != was_away:  # an outage must not look like calm
                was_away = bool(problem)
                notify(problem or f"topic {topic} is back in reach")
            records, events = split_errors(reader.consume(100, POLL_S))
            yield from _alerts(records, notify)
            for _, error in events:
                if error.code() != KafkaError.GROUP_AUTHORIZATION_FAILED:  # this reader needs no group
                    raise_if_lasting(error, settings)


def _alerts(records: Iterable[Message], notify: Notify) -> Iterator[Alert]:
    return (alert for record in records if (alert := alert_in(record, notify)) is not None)


def _oldest_first(records: Iterable[Message]) -> list[Message]:
    """Merges the partitions by timestamp. Each keeps its own order, even where its timestamps go back."""
    latest: dict[int | None, int] = {}

    def time(record: Message) -> int:
        latest[record.partition()] = max(latest.get(record.partition(), 0), record.timestamp()[1])
        return latest[record.partition()]

    return sorted(records, key=time)
