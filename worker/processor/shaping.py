"""Gives each class its shape: from the `features` setting, or else by a ballot of its first records."""

from worker.processor.ballot import Ballot
from worker.processor.monitors import PartitionMonitors
from worker.processor.votes import Vote, make_vote
from worker.reading.mapping.reading import Reading
from worker.reading.shape import Names, Shape, set_shape, shape_of
from worker.records.record import RecordLike
from worker.records.refusal import Refusal
from worker.settings import Settings


class Shaping:
    def __init__(self, monitors: PartitionMonitors, settings: Settings) -> None:
        features = settings.features
        self._fields = (settings.label_field, settings.features_field)
        self.ballots: dict[int, Ballot] = {}
        """Of the classes whose shape is not settled, by slot."""
        self._monitors = monitors
        self._set_shape = set_shape(features)
        self._set_width = features if isinstance(features, int) else None

    def slot_for(self, label: str, names: Names | None, width: int, *, by_ballot: bool) -> int:
        """The slot of the class that has such samples. A new class takes after them, or opens a ballot."""
        slot = self._monitors.bank.slots.get(label)
        if slot is not None and slot not in self.ballots:
            return slot
        if slot is None and self._set_shape:
            self._set_shape.check(names, width)
            return self._monitors.slot_for(label, self._set_shape)
        if names is None and self._set_width:
            Shape(self._set_width).check(names, width)
        if not width:
            raise Refusal(
                "wrong_shape", "the class has no shape yet, and the sample has no features to give one"
            )
        if slot is None:
            slot = self._monitors.slot_for(label, shape_of(names, width))
            if by_ballot:
                self.ballots[slot] = Ballot()
        return slot

    def vote(self, slot: int, record: RecordLike, reading: Reading) -> None:
        monitors, ballot = self._monitors, self.ballots[slot]
        leader, alerts = ballot.leader, monitors.counts.alerts
        fed, monitored = len(ballot.supporters), ballot.unspent_samples()
        if loser := ballot.add(make_vote(record, reading, self._fields)):
            self._refuse(loser, slot)
        assert ballot.leader is not None
        if ballot.leader != leader:
            monitors.bank.start_over(slot, ballot.leader.width, ballot.leader.names, monitored)
            monitors.shapes[slot] = ballot.leader
            monitors.counts.samples -= monitored
            fed = 0
        for vote in ballot.supporters[fed:]:
            if not vote.spent:
                rows, _ = ballot.leader.align(vote.samples.names, vote.samples.rows)
                monitors.run_record(vote.record.offset(), slot, rows, vote.reading())
        monitors.bank.mark_changed(slot)
        if monitors.counts.alerts > alerts:
            ballot.spend()
        if ballot.has_quorum():
            self.settle(slot)

    def settle(self, slot: int) -> None:
        """Closes the class's ballot, if it has one, in favour of the leading shape."""
        ballot = self.ballots.pop(slot, None)
        if ballot is None:
            return
        shape = self._monitors.shapes[slot]
        for vote in ballot.supporters:
            self._monitors.counts.unknown_features += shape.align(vote.samples.names, vote.samples.rows)[1]
        for vote in ballot.losers():
            self._refuse(vote, slot)
        self._monitors.bank.mark_changed(slot)

    def reset(self, slot: int) -> None:
        """Makes a class learn anew, its shape too: a reset is how a class adopts new features."""
        self.settle(slot)
        shape = self._monitors.shapes[slot] = self._set_shape or self._monitors.shapes[slot]
        self._monitors.bank.relearn(slot, shape.width, shape.names)
        if self._set_shape is None:
            self.ballots[slot] = Ballot()

    def reference_shape(self, names: Names | None, width: int) -> Shape:
        """The shape that a class takes from a pushed reference, if the setting allows it."""
        allowed = self._set_shape or Shape(self._set_width or width, names)
        if width != allowed.width or names not in (None, allowed.names):
            raise Refusal(
                "wrong_shape", "the reference's features, or their order, differ from the features setting"
            )
        return allowed

    def _refuse(self, vote: Vote, slot: int) -> None:
        theirs = _describe(shape_of(vote.samples.names, vote.samples.rows.shape[1]))
        detail = (
            f"the sample has {theirs}, unlike most of its class: {_describe(self._monitors.shapes[slot])}"
        )
        self._monitors.diagnosis.withdraw()
        self._monitors.refuse(vote.original(), Refusal("wrong_shape", detail))


def _describe(shape: Shape) -> str:
    return f"{shape.width} named features" if shape.names else f"a list of {shape.width} features"
