"""Applies a partition's control records to its monitors."""

from collections.abc import Callable

from worker.processor.monitors import PartitionMonitors
from worker.processor.new_classes import FEW_SAMPLES, is_unfinished
from worker.processor.shaping import Shaping
from worker.reading.mapping.records import FieldMapping
from worker.records.record import RecordLike
from worker.records.refusal import Refusal
from worker.wire.control import Forget, Push, decode_control
from worker.wire.outcomes import OUTCOMES_KEY


class Controls:
    def __init__(
        self, monitors: PartitionMonitors, shaping: Shaping, before_change: Callable[[str], None]
    ) -> None:
        """`before_change` is called with a class's label before a control record changes that class."""
        self._monitors, self._shaping, self._before_change = monitors, shaping, before_change
        self._settings = monitors.settings
        self._leaves_out = FieldMapping.of(self._settings).leaves_out
        self._may_have_held = True

    def release_held(self) -> None:
        """Under `after_drift=relearn`, makes the classes that earlier settings held learn again.

        Call it before the first record. It lets a user who cannot write to the samples topic release them.
        """
        classes = self._monitors.classes
        if self._may_have_held and classes.method.after_drift == "relearn":
            for slot, state in classes.classes.items():
                if state.method.after_drift == "hold" and classes.status(slot).phase == "held":
                    classes.relearn(slot, state.width, state.names)
        self._may_have_held = False

    def obey(self, record: RecordLike) -> None:
        """Applies a record that has the control header. Raises Refusal if the record cannot be applied."""
        if record.key() == OUTCOMES_KEY:
            self._monitors.run_outcomes(record)
            return
        message = decode_control(record.value())
        if message.group not in (None, self._settings.group_id):
            return
        if isinstance(message, Forget):
            self._forget(message)
            return
        label = str(message.label)
        self._before_change(label)
        if isinstance(message, Push):
            self._supply(label, message)
        elif label in self._monitors.classes.slots:  # a reset goes to every partition
            self._shaping.reset(self._monitors.classes.slots[label])
        if label in self._monitors.classes.slots:
            self._monitors.new_classes.measure(self._monitors.classes.slots[label])

    def _forget(self, forget: Forget) -> None:
        monitors, is_named = self._monitors, forget.matcher()
        chosen = {
            state.label: slot
            for slot, state in monitors.classes.classes.items()
            if is_named(state.label) and (not forget.unfinished or is_unfinished(state.counters))
        }
        for label, slot in chosen.items():
            self._before_change(label)
            self._shaping.ballots.pop(slot, None)
        monitors.forget(list(chosen))
        monitors.model.forget(is_named, only_rare=forget.unfinished)

    def _supply(self, label: str, push: Push) -> None:
        monitors, shaping, classes = self._monitors, self._shaping, self._monitors.classes
        reference = push.reference(
            classes.method, (self._settings.label_field, self._settings.features_field)
        )
        self._check_names(push)
        shape = shaping.reference_shape(push.names, push.width)
        if not push.continues:
            if label not in classes.slots and reference.model is None and len(reference.rows) < FEW_SAMPLES:
                monitors.check_room()
            slot = monitors.slot_for(label, shape)
            shaping.settle(slot)
            monitors.shapes[slot] = shape
            classes.supply(slot, reference, shape.names)
            if push.baseline:
                classes.start_errors(slot, *push.baseline)
        elif (
            monitors.shapes.get(slot := classes.slots.get(label, -1)) == shape and slot not in shaping.ballots
        ):
            classes.top_up(slot, reference.rows)
        else:
            raise Refusal(
                "bad_control", "the record continues a reference whose start the class does not have"
            )

    def _check_names(self, push: Push) -> None:
        """Refuses a reference with a feature that the worker ignores: it would be blank in every sample."""
        if self._leaves_out and (name := next(filter(self._leaves_out, push.names or ()), None)):
            raise Refusal(
                "settings_differ",
                f"the reference has the feature {name!r}, which the worker leaves out: push it with --ignore",
            )
