"""A restored partition's processor, and the output that is waiting for the next commit."""

import collections
import dataclasses
import time

from confluent_kafka import Message

from worker.processor import Processor
from worker.runtime.transactions import BY_KEY, Write
from worker.service.load_partition import Restored
from worker.service.outcome_watch import Extents, OutcomeWatch
from worker.settings import Settings
from worker.wire.alerts import Alert, encode_alert
from worker.wire.dead_letters import encode_dead_letter


@dataclasses.dataclass(frozen=True)
class Settled:
    """What one commit added for one partition."""

    partition: int
    alerts: list[Alert]
    counts: collections.Counter[str]
    dead_letters: collections.Counter[str]


class Task:
    def __init__(self, settings: Settings, partition: int, restored: Restored) -> None:
        self.partition = partition
        self.processor: Processor = restored.checkpointer.processor
        self.changed_since_survey = True
        self._settings, self._checkpointer = settings, restored.checkpointer
        self.guard = restored.guard
        self.dismissals = restored.dismissals
        """For each label, how many dismissed alarms this or an earlier worker has reported."""
        self._start = self._read_to = restored.start
        self._committed = restored.group_offset
        self._has_changed = False
        # With a backlog there is no need for a commit without records: they will soon cause one.
        self._may_commit_alone = restored.start >= restored.end or restored.gap > 0
        self._outcome_watch = OutcomeWatch()
        self._alerts: list[Alert] = []
        self._dead_letters: list[tuple[bytes | None, bytes]] = []
        self._dead_letter_bytes = 0
        self._counts, self._reasons = self._totals()
        # New settings are recorded at once, so that `cdm status` shows them on a quiet partition too.
        self._amendments = [] if self._checkpointer.position is None else self._checkpointer.changes()

    @property
    def position(self) -> int:
        """The next offset to process. The consumer's position is ahead of it if a batch was dropped."""
        return max(self._start, self.processor.next_offset or 0)

    @property
    def read_to(self) -> int:
        """The offset to commit: `position`, moved past any transaction markers and aborted records."""
        return max(self.position, self._read_to)

    @property
    def has_uncommitted(self) -> bool:
        """Whether there is output or state to commit, or a group offset or a state claim to put right."""
        outdated = self.read_to != self._committed or not self.guard.is_claimed
        return self._has_changed or bool(self._amendments) or (outdated and self._may_commit_alone)

    @property
    def pending_bytes(self) -> int:
        """About how much a commit would write."""
        return self._checkpointer.pending_bytes() + self._dead_letter_bytes

    @property
    def is_urgent(self) -> bool:
        return bool(self._alerts)

    def process(self, records: list[Message]) -> None:
        output = self.processor.process(records)
        self._has_changed = True
        self._alerts += output.alerts
        for letter in output.dead_letters:
            value = encode_dead_letter(letter)
            self._dead_letters.append((letter.key, value))
            self._dead_letter_bytes += len(value)

    def reached(self, offset: int) -> None:
        """Notes that every record before `offset` has been processed."""
        self._read_to, self._may_commit_alone = max(self._read_to, offset), True

    def check_outcomes(self, extents: Extents) -> None:
        """If the model monitor lacks outcomes, puts that into the next checkpoint, for `cdm status`."""
        model = self.processor.monitors.model
        if not model.lacks_outcomes and self._outcome_watch.are_missing(
            time.monotonic(),
            extents,
            outcomes=model.outcomes,
            samples=self.processor.counts.samples,
            read_to=self.read_to,
        ):
            model.lacks_outcomes = self._has_changed = True

    def writes(self) -> list[Write]:
        """The records to commit. They are handed out only once, so afterwards `settle` or drop the task."""
        alerts = [(alert.label.encode(), encode_alert(alert)) for alert in self._alerts]
        return [
            Write(self._settings.alerts_topic, BY_KEY, alerts),
            Write(self._settings.dead_letter_topic, BY_KEY, self._dead_letters),
            self.guard.write(self._amendments + self._checkpointer.changes()),
        ]

    def settle(self) -> Settled:
        """Notes that the `writes` were committed, and returns what they added."""
        counts, reasons = self._totals()  # a Counter's difference is never negative, as Prometheus needs
        settled = Settled(self.partition, self._alerts, counts - self._counts, reasons - self._reasons)
        self._counts, self._reasons, self._committed = counts, reasons, self.read_to
        self._alerts, self._dead_letters, self._dead_letter_bytes = [], [], 0
        self._amendments, self._has_changed = [], False
        self.guard.committed()
        self.changed_since_survey = True
        return settled

    def _totals(self) -> tuple[collections.Counter[str], collections.Counter[str]]:
        counts = self.processor.counts
        plain = collections.Counter(
            samples=counts.samples,
            unlabelled=counts.unlabelled,
            unknown_features=counts.unknown_features,
            skipped=counts.skipped,
            outcomes=self.processor.monitors.model.outcomes,
        )
        return plain, collections.Counter(counts.dead_letters)
