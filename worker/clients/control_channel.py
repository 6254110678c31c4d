"""The way by which control records reach the workers, and what is known about those workers."""

from collections.abc import Iterable

from cdm.status import ClassStatus
from worker.clients import Notify
from worker.clients.checkpoints import read_checkpoints
from worker.clients.sender import Outgoing, Sender
from worker.clients.status import did_you_mean
from worker.clients.topic_format import in_registry_framing, topic_format
from worker.errors import UserError
from worker.kafka import connect
from worker.kafka.reading import partitions_of
from worker.records.record import CONTROL_HEADER
from worker.settings import Settings
from worker.state import Checkpoint


class ControlChannel:
    """Connects, and looks at the samples topic and the state topic. `notify` is told what cannot be seen."""

    def __init__(self, settings: Settings, notify: Notify, group: str | None) -> None:
        if group == "":
            raise UserError("a group cannot be empty: leave it out to reach every group")
        self._settings, self._notify = settings, notify
        self.admin = connect(settings)
        self.partitions = partitions_of(self.admin, settings, settings.samples_topic)
        self._format = self._read_format()
        self.checkpoints = self._read_checkpoints(group)
        """By partition, or None if they could not be read."""

    @property
    def holds_json(self) -> bool:
        return self._format == "json"

    @property
    def is_closed(self) -> bool:
        """Whether the topic is in Schema Registry framing, whose readers would fail on a control record."""
        return self._format == "registry"

    def check_open(self, records: str, advice: str) -> None:
        """Raises UserError if the channel `is_closed`. The message names `records`, and ends in `advice`."""
        if self.is_closed:
            raise in_registry_framing(self._settings, records, f". {advice}")

    def monitors(self, label: str) -> dict[int, ClassStatus]:
        """The class's status in each partition that has it."""
        checkpoints = (self.checkpoints or {}).items()
        return {partition: found.classes[label] for partition, found in checkpoints if label in found.classes}

    def notify_if_unknown(self, label: str, action: str) -> None:
        if self.checkpoints is not None and not self.monitors(label):
            known = {name for checkpoint in self.checkpoints.values() for name in checkpoint.classes}
            hint = did_you_mean(label, known)
            self._notify(f"the workers know no class {label!r}, so {action} changes nothing{hint}")

    def send(self, records: Iterable[tuple[str, int, bytes]], harm_to_json_readers: str) -> None:
        """Sends each key and value to its partition, after a warning if the topic holds JSON."""
        if self.holds_json:
            self._notify(
                f"topic {self._settings.samples_topic} holds JSON; {harm_to_json_readers}: its other readers "
                f"must skip records with the header {CONTROL_HEADER}, or let `cdm ingest` give the workers "
                "their own"
            )
        sender = Sender(self._settings)
        for key, partition, value in records:
            sender.send(Outgoing(key, value), partition, control=True)
        sender.flush()

    def _read_format(self) -> str | None:
        try:
            return topic_format(self.admin, self._settings)
        except UserError as error:
            topic = self._settings.samples_topic
            self._notify(f"not checking whether {topic} has readers that msgpack would break: {error}")
            return None

    def _read_checkpoints(self, group: str | None) -> dict[int, Checkpoint] | None:
        try:
            checkpoints = read_checkpoints(self.admin, self._settings, self._notify)
            groups = {checkpoint.position.group for checkpoint in checkpoints.values()}
            if groups and group is not None and group not in groups:
                raise UserError(
                    f"{self._settings.state_topic} is the state of group {min(groups)!r}, not {group!r}: "
                    "check the group and CDM_STATE_TOPIC"
                )
        except UserError as error:
            self._notify(f"cannot read the workers' classes and settings, so they are not checked: {error}")
            return None
        return checkpoints
