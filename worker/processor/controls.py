"""Carries out the references and resets that a partition's records hold."""

from collections.abc import Callable

from worker.processor.monitors import PartitionMonitors
from worker.processor.shaping import Shaping
from worker.reading.mapping.records import FieldMapping
from worker.records.record import RecordLike
from worker.records.refusal import Refusal
from worker.wire.control import Push, decode_control


class Controls:
    def __init__(
        self, monitors: PartitionMonitors, shaping: Shaping, before_change: Callable[[str], None]
    ) -> None:
        """`before_change` must be called with a class's label before its monitor or shape is touched."""
        self._monitors, self._shaping, self._before_change = monitors, shaping, before_change
        self._settings = monitors.settings
        self._leaves_out = FieldMapping.of(self._settings).leaves_out
        self._may_hold = True

    def release_held(self) -> None:
        """Under `relearn`, frees the classes that earlier settings held. Call it before any record.

        This is the way out for a user who may not write to the samples topic.
        """
        bank = self._monitors.bank
        if self._may_hold and bank.method.after_drift == "relearn":
            for slot, member in enumerate(bank.members):
                if member.method.after_drift == "hold" and bank.status(slot).phase == "held":
                    bank.relearn(slot, member.width, member.names)
        self._may_hold = False

    def obey(self, record: RecordLike) -> None:
        """Takes a record that has the control header. Raises Refusal."""
        label, message = decode_control(record.value())
        if message.group not in (None, self._settings.group_id):
            return
        self._before_change(label)
        if isinstance(message, Push):
            self._supply(label, message)
        elif label in self._monitors.bank.slots:  # a reset goes to every partition
            self._shaping.reset(self._monitors.bank.slots[label])

    def _supply(self, label: str, push: Push) -> None:
        monitors, shaping, bank = self._monitors, self._shaping, self._monitors.bank
        reference = push.reference(bank.method, (self._settings.label_field, self._settings.features_field))
        self._check_names(push)
        shape = shaping.reference_shape(push.names, push.width)
        if not push.continues:
            slot = monitors.slot_for(label, shape)
            shaping.settle(slot)
            monitors.shapes[slot] = shape
            bank.supply(slot, reference, shape.names)
            if push.baseline:
                bank.start_errors(slot, *push.baseline)
        elif monitors.shapes.get(slot := bank.slots.get(label, -1)) == shape and slot not in shaping.ballots:
            bank.top_up(slot, reference.rows)
        else:
            raise Refusal(
                "bad_control", "the record continues a reference whose start the class does not have"
            )

    def _check_names(self, push: Push) -> None:
        """A feature that no sample can have would be blank in each, and raise an alert at once."""
        if self._leaves_out and (name := next(filter(self._leaves_out, push.names or ()), None)):
            raise Refusal(
                "settings_differ",
                f"the reference has the feature {name!r}, which the worker leaves out: push it with --ignore",
            )
