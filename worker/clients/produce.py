"""Publishes a table as samples."""

import contextlib
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

from cdm.samples import ABSENT
from worker.clients import Notify
from worker.clients.encoding import Encoder, Encoding
from worker.clients.event_time import EventTime
from worker.clients.sender import Sender
from worker.clients.topic_format import check_for_samples
from worker.clients.topic_limits import samples_topic_limits
from worker.errors import UserError
from worker.kafka import connect
from worker.kafka.reading import partitions_of
from worker.settings import Settings
from worker.tables import Table, TableBatch, open_table


@dataclass(frozen=True)
class TableFile:
    paths: str | Sequence[str]
    """Files, patterns or folders, or - for standard input."""
    label: str = "label"
    ignore: Sequence[str] = ()

    def open(self, settings: Settings, *, training: bool = False) -> Table:
        return open_table(self.paths, settings, self.label, self.ignore, training=training)


@dataclass
class Published:
    topic: str
    samples: int = 0
    unlabelled: int = 0
    classes: int = 0
    records: int = 0


def publish(
    settings: Settings, file: TableFile, encoding: Encoding, notify: Notify, progress: Callable[[float], None]
) -> Published:
    with file.open(settings) as table:
        admin = connect(settings)
        partitions_of(admin, settings, settings.samples_topic)  # a producer would wait for a missing topic
        check_for_samples(admin, settings, encoding.as_json, notify)
        limits = samples_topic_limits(admin, settings)
        clock = EventTime(limits, notify, in_field=settings.time_field is not None)
        encoder = Encoder(settings, encoding, table.names, clock)
        # Check the whole table first: records cannot be taken back, and a second try would repeat them.
        if table.can_reread:
            with file.open(settings) as rehearsal:
                for batch in rehearsal:
                    encoder.check(batch)
        result = Published(settings.samples_topic)
        batches = _counted(table, encoder, result, progress)
        with _accounted(Sender(settings, limits.record_bytes)) as sender:
            for record in encoder.records(batches, limits.record_bytes):
                sender.send(record)
    if categories := set(table.settings.text or ()) - set(settings.text or ()):
        notify(f"name these category columns in the workers' CDM_TEXT: {', '.join(sorted(categories))}")
    for notice in table.notices:
        notify(notice)
    result.records = sender.delivered
    return result


def _counted(
    table: Table, encoder: Encoder, result: Published, progress: Callable[[float], None]
) -> Iterator[TableBatch]:
    labels: set[str | None] = set()
    for batch in table:
        encoder.check(batch)
        labels.update(batch.labels)
        result.samples += len(batch.labels)
        result.unlabelled += int((batch.labels.codes == ABSENT).sum())
        result.classes = len(labels - {None})
        yield batch
        if (share := table.share_read()) is not None:
            progress(share)


@contextlib.contextmanager
def _accounted(sender: Sender) -> Iterator[Sender]:
    """Flushes at the end, and adds to any error how many records have reached the topic."""
    try:
        yield sender
        sender.flush()
    except UserError as error:
        with contextlib.suppress(UserError):
            sender.flush()
        raise UserError(
            f"{error}. Kafka confirmed {sender.delivered:,} of the {sender.queued:,} records sent until then"
        ) from None
