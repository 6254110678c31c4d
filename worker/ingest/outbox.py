"""Turns input records into what ingest writes: copies, outcome records and dead letters."""

import collections
import operator
from collections.abc import Sequence
from typing import cast

from confluent_kafka import Message

from worker.reading import BatchReader, SampleBuffer
from worker.reading.copies import encode_copies
from worker.records.record import RecordLike, all_headers, is_control
from worker.records.refusal import Refusal
from worker.runtime.transactions import BY_KEY, Write
from worker.settings import Settings
from worker.wire.control import OUTCOMES_PARTITION, unlabelled_header
from worker.wire.counted import is_counted
from worker.wire.dead_letters import encode_dead_letter, make_dead_letter
from worker.wire.outcomes import OUTCOME_HEADERS, OUTCOMES_KEY, encode_outcomes

FATES = ("copied", "unlabelled", "skipped", "refused")
_PACK_SAMPLES = 4000
# Samples are encoded once their records take this much memory, or at the commit. Waiting makes packs fuller.
_MOST_PENDING_BYTES, _MOST_PENDING_BYTES_TO_PACK = 4 * 2**20, 32 * 2**20

Records = list[tuple[bytes | None, bytes]]


class Outbox:
    """Holds the output since the last commit."""

    def __init__(self, settings: Settings, topic: str, reader: BatchReader, *, pack: bool) -> None:
        self._settings, self._topic, self._reader, self._packs = settings, topic, reader, pack
        self._copies_samples = topic != settings.samples_topic
        self._writes_outcomes = settings.model.is_enabled
        self.topics = [
            settings.samples_topic,
            *([settings.dead_letter_topic] if self._copies_samples else []),
        ]
        """The topics that it writes to."""
        self._unreported = 0
        """Unlabelled samples that were dropped, and that no committed copy has told the workers of."""
        self.clear()

    def clear(self) -> None:
        self.fates, self.reasons = collections.Counter[str](), collections.Counter[str]()
        self.outcome_count = self._encoded_bytes = self._pending_bytes = self._pending_records = 0
        self._pending = SampleBuffer()
        self._copies: Records = []
        self._outcomes: Records = []
        self._dead_letters: Records = []

    @property
    def size(self) -> int:
        """About how many bytes a commit would write."""
        return self._encoded_bytes + len(self._pending.values)

    def select(self, records: list[Message]) -> list[Message]:
        """The records to read. Of the samples topic, those are the samples that still lack an outcome."""
        if self._copies_samples:
            return records
        return [
            record
            for record, headers in zip(records, all_headers(records), strict=True)
            if not is_control(headers) and not is_counted(record.value(), headers)
        ]

    def add(self, records: list[Message], size: int) -> None:
        """Takes records that need `size` bytes of memory. After `RegistryAway` it has taken none of them."""
        self._reader.read(records, into=self._pending)
        self._pending_records += len(records)
        self._pending_bytes += size
        if self._pending_bytes >= (_MOST_PENDING_BYTES_TO_PACK if self._packs else _MOST_PENDING_BYTES):
            self._encode()

    def writes(self) -> list[Write]:
        """All that must be committed. Call `committed` afterwards."""
        self._encode()
        topic, dropped = self._settings.samples_topic, self._unreported + self.fates["unlabelled"]
        first = self._copies[:1] if dropped else []
        return [
            Write(topic, BY_KEY, first, headers=[unlabelled_header(dropped)]),
            Write(topic, BY_KEY, self._copies[len(first) :]),
            Write(topic, OUTCOMES_PARTITION, self._outcomes, headers=OUTCOME_HEADERS),
            Write(self._settings.dead_letter_topic, BY_KEY, self._dead_letters),
        ]

    def committed(self) -> None:
        self._unreported = 0 if self._copies else self._unreported + self.fates["unlabelled"]
        self.clear()

    def _encode(self) -> None:
        samples, records = self._pending, self._pending_records
        self._pending, self._pending_records, self._pending_bytes = SampleBuffer(), 0, 0
        if self._writes_outcomes and len(samples):
            outcomes = samples.outcomes()
            self.outcome_count += len(outcomes)
            self._hold(self._outcomes, [(OUTCOMES_KEY, value) for value in encode_outcomes(outcomes)])
        if self._copies_samples:
            self._copy(samples, records)
        else:  # the workers read these records themselves, and write their dead letters
            self.fates["skipped"] += records

    def _copy(self, samples: SampleBuffer, records: int) -> None:
        copies = encode_copies(samples, _PACK_SAMPLES if self._packs else None)
        self._hold(self._copies, copies.records)
        refused = samples.refused + copies.refused
        for record, refusal in refused:
            self._refuse(record, refusal)
        dropped = samples.unlabelled if self._settings.unlabelled == "skip" else 0
        copied = max(records - samples.skipped - len(refused) - dropped, 0)
        self.fates.update(copied=copied, unlabelled=dropped, skipped=samples.skipped, refused=len(refused))

    def _refuse(self, record: RecordLike, refusal: Refusal) -> None:
        partition = cast(Message, record).partition() or 0
        letter = make_dead_letter(record, refusal, topic=self._topic, partition=partition)
        self._hold(self._dead_letters, [(letter.key, encode_dead_letter(letter))])
        self.reasons[refusal.reason] += 1

    def _hold(self, held: Records, records: Sequence[tuple[bytes | None, bytes]]) -> None:
        held += records
        self._encoded_bytes += sum(map(len, map(operator.itemgetter(1), records)))
