"""What the team's records have become since the last commit."""

import collections
from collections.abc import Sequence

from confluent_kafka import Message

from worker.reading import Diagnosis, Passed, Reader, Reading
from worker.reading.mapping.described import encode_described
from worker.records.limits import MAX_RECORD_BYTES
from worker.records.record import headers_of
from worker.records.refusal import Refusal
from worker.runtime.transactions import BY_KEY, Write
from worker.settings import Settings
from worker.wire.control import is_control
from worker.wire.dead_letters import encode_dead_letter, make_dead_letter

OUTCOMES = ("copied", "unlabelled", "skipped", "refused")
# The producer's limit also covers the key and the framing.
_MOST_SAMPLE_BYTES = MAX_RECORD_BYTES - 1000


class Outbox:
    def __init__(self, settings: Settings, topic: str, reader: Reader, diagnosis: Diagnosis) -> None:
        self._settings, self._topic, self._reader, self._diagnosis = settings, topic, reader, diagnosis
        self.clear()

    def clear(self) -> None:
        self.bytes = 0
        self.outcomes = collections.Counter[str]()
        self.reasons = collections.Counter[str]()
        self._samples: list[tuple[bytes | None, bytes]] = []
        self._dead_letters: list[tuple[bytes | None, bytes]] = []

    def add(self, records: Sequence[Message]) -> None:
        """If it raises `RegistryAway`, it has taken none of them."""
        # A reference or reset is for workers that read that topic themselves.
        wanted = [record for record in records if not is_control(headers_of(record))]
        self._reader.prepare(wanted)
        outcomes = list(map(self._read, wanted))
        self.outcomes["skipped"] += len(records) - len(wanted)
        for record, outcome in zip(wanted, outcomes, strict=True):
            if isinstance(outcome, Reading):
                self._copy(record, outcome)
            elif isinstance(outcome, Refusal):
                self._refuse(record, outcome)
            else:
                self.outcomes[outcome.name.lower()] += 1
            self._diagnosis.note(record, outcome)

    def writes(self) -> list[Write]:
        return [
            Write(self._settings.samples_topic, BY_KEY, self._samples),
            Write(self._settings.dead_letter_topic, BY_KEY, self._dead_letters),
        ]

    def _read(self, record: Message) -> Reading | Passed | Refusal:
        try:
            return self._reader.read(record)
        except Refusal as refusal:
            return refusal

    def _copy(self, record: Message, reading: Reading) -> None:
        value = encode_described(reading)
        if len(value) > _MOST_SAMPLE_BYTES:
            detail = f"as a sample it has {len(value)} bytes; the limit is {_MOST_SAMPLE_BYTES}"
            return self._refuse(record, Refusal("too_large", detail))
        self._samples.append((reading.label.encode(), value))
        self.bytes += len(value)
        self.outcomes["copied"] += 1

    def _refuse(self, record: Message, refusal: Refusal) -> None:
        letter = make_dead_letter(record, refusal, topic=self._topic, partition=record.partition() or 0)
        value = encode_dead_letter(letter)
        self._dead_letters.append((letter.key, value))
        self.bytes += len(value)
        self.outcomes["refused"] += 1
        self.reasons[refusal.reason] += 1
