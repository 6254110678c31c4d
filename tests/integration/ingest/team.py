"""A team's topic: flat events keyed by request, and what ingest makes of it."""

import contextlib
import json
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import msgpack

from tests.integration.waiting import wait_for
from worker.ingest import run_ingest

FLAT = {"label_field": "y", "features_field": ".", "prediction_field": "p", "time_field": "ts"}
START_MS = 1_500_000_000_000


def team_topic(kafka, settings, partitions=1):
    kafka.create_topic(topic := f"{settings.group_id}-team", partitions)
    return topic


def events(labels, rows, first=0):
    """Written a millisecond apart, and with an event time older than any retention."""
    written = int(time.time() * 1000) - 600_000
    for i, (label, row) in enumerate(zip(labels, rows, strict=True), first):
        fields = {"id": i, "ts": START_MS + i, "y": label, "p": "a"} | {f"f{j}": x for j, x in enumerate(row)}
        yield {"key": f"request-{i}", "value": json.dumps(fields), "timestamp": written + i}


def numbered(first, count):
    return list(events(["a"] * count, [[0.5]] * count, first))


def copies(kafka, settings):
    return [msgpack.unpackb(record.value()) for record in kafka.read(settings.samples_topic)]


def numbers(kafka, settings):
    return [copy["time"] - START_MS for copy in copies(kafka, settings)]


def without_places(alerts):
    """Less the fields that depend on where in the samples topic a sample lies."""
    places = ("id", "topic", "offset", "row", "since_offset", "since_row")
    kept = [{name: value for name, value in alert.items() if name not in places} for alert in alerts]
    return sorted(kept, key=lambda alert: (alert["label"], alert["timestamp"], alert["kind"]))


def wait_until_copied(kafka, settings, topic, check=lambda: None):
    """Waits for all that is in `topic` now."""
    ends = kafka.end_offsets(topic)

    def copied():
        check()
        committed = kafka.committed(f"{settings.group_id}.ingest", topic)
        if topic == settings.samples_topic:  # it must also pass what it adds
            return committed == kafka.end_offsets(topic)
        return committed == ends

    wait_for(copied, f"ingest to reach {ends}")
    for written in (settings.samples_topic, settings.dead_letter_topic):
        kafka._wait_until_stable(written)


@contextlib.contextmanager
def running_ingest(kafka, settings, topic, **options):
    """Yields a function that waits until it has copied all that is in the topic."""
    stop = threading.Event()
    with ThreadPoolExecutor(1) as thread:
        future = thread.submit(run_ingest, settings, topic, stop, **options)

        def assert_running():
            assert not future.done(), future.result()

        try:
            yield lambda: wait_until_copied(kafka, settings, topic, assert_running)
        finally:
            stop.set()
    future.result()
