"""Finds the format of the samples topic's records, so that new records do not break its other readers."""

from collections import Counter
from collections.abc import Iterator
from typing import Literal

from confluent_kafka import Message
from confluent_kafka.admin import AdminClient

from worker.clients import Notify
from worker.errors import UserError
from worker.kafka.reading import first_offsets, partitions_of, read_committed, stable_offsets
from worker.reading import is_framed
from worker.records.record import headers_of, is_control
from worker.settings import Settings

Format = Literal["msgpack", "json", "registry"]

_OFFSETS_A_PARTITION = 32
_ENOUGH_RECORDS = 200


def topic_format(admin: AdminClient, settings: Settings) -> Format | None:
    """The format of most recent samples, or None if there are none. Raises `UserError` if it cannot read."""
    topic = settings.samples_topic
    partitions = partitions_of(admin, settings, topic)
    firsts = first_offsets(admin, settings, topic, partitions)
    # Up to the stable offsets, so that no producer's open transaction is waited for.
    ends = stable_offsets(admin, settings, topic, partitions)
    latest = {p: end - _OFFSETS_A_PARTITION for p, end in ends.items()}, ends
    # The earliest records are a fallback, because the latest may all be control records.
    earliest = firsts, {p: min(first + _OFFSETS_A_PARTITION, latest[0][p]) for p, first in firsts.items()}
    found = Counter[Format]()
    for start, end in (latest, earliest):
        for _, records in read_committed(admin, settings, topic, partitions, start=start, end=end):
            found.update(_formats(records))
            if found.total() >= _ENOUGH_RECORDS:
                break
        if found:
            return max(sorted(found), key=found.__getitem__)
    return None


def check_for_samples(admin: AdminClient, settings: Settings, as_json: bool, notify: Notify) -> None:
    """Warns or refuses if the topic holds another format. Does nothing if this user may only write to it."""
    try:
        found = topic_format(admin, settings)
    except UserError:
        return
    if found == "registry":
        raise in_registry_framing(settings, "these samples")
    if found == "json" and not as_json:
        notify(
            f"topic {settings.samples_topic} holds JSON, and its other readers may fail on the msgpack that "
            "is being sent: --format json sends JSON"
        )


def in_registry_framing(settings: Settings, records: str, advice: str = "") -> UserError:
    return UserError(
        f"topic {settings.samples_topic} is in Schema Registry framing, and its other readers would fail on "
        f"{records}: give the workers a topic of their own, which `cdm ingest` fills{advice}"
    )


def _formats(records: list[Message]) -> Iterator[Format]:
    for record in records:
        value, headers = record.value(), headers_of(record)
        if not value or is_control(headers):
            continue
        if is_framed(value, headers):
            yield "registry"
        elif value.removeprefix(b"\xef\xbb\xbf").lstrip()[:1] in (b"{", b"["):
            yield "json"
        elif value[0] >= 0x80:
            yield "msgpack"
