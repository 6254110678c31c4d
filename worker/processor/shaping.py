"""Gives each class its shape, which is the list of its features.

The shape comes from the `features` setting, or else from a ballot of the class's first records.
"""

from worker.processor.ballot import Ballot
from worker.processor.batches import run_reading
from worker.processor.monitors import PartitionMonitors
from worker.processor.votes import Vote, make_vote, make_vote_from_pack
from worker.reading.mapping.reading import Reading
from worker.reading.shape import Names, Shape, set_shape, shape_of
from worker.records.record import RecordLike
from worker.records.refusal import Refusal
from worker.settings import Settings


class Shaping:
    """Opens classes, and runs the ballots of those whose shape is not settled yet."""

    def __init__(self, monitors: PartitionMonitors, settings: Settings) -> None:
        features = settings.features
        self._fields = (settings.label_field, settings.features_field)
        self.ballots: dict[int, Ballot] = {}
        """The open ballots, by the class's slot."""
        self._monitors = monitors
        self._set_shape = set_shape(features)
        self._set_width = features if isinstance(features, int) else None

    def slot_for(self, label: str, names: Names | None, width: int, *, by_ballot: bool) -> int:
        """The slot of the class that these features are for. Raises Refusal if they cannot start a class.

        A new class gets the shape from the settings, or else these features', with a ballot if `by_ballot`.
        """
        slot = self._monitors.classes.slots.get(label)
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

    def vote(self, slot: int, record: RecordLike, reading: Reading) -> int:
        """Adds a record to the class's open ballot, and returns how many of its samples the ballot took.

        Each sample of a pack votes as a record of its own, until the ballot closes.
        """
        if reading.times is None:
            self._cast(slot, make_vote(record, reading, self._fields))
            return len(reading.rows)
        for row in range(len(reading.rows)):
            if slot not in self.ballots:
                return row
            self._cast(slot, make_vote_from_pack(record, reading, row))
        return len(reading.rows)

    def _cast(self, slot: int, new: Vote) -> None:
        monitors, ballot = self._monitors, self.ballots[slot]
        leader, alerts = ballot.leader, monitors.counts.alerts
        fed, monitored = len(ballot.supporters), ballot.unspent_samples()
        if loser := ballot.add(new):
            self._refuse(loser, slot)
        assert ballot.leader is not None
        if ballot.leader != leader:
            monitors.classes.start_over(slot, ballot.leader.width, ballot.leader.names, monitored)
            monitors.shapes[slot] = ballot.leader
            monitors.counts.samples -= monitored
            fed = 0
        for vote in ballot.supporters[fed:]:
            if not vote.spent:
                run_reading(monitors, vote.record.offset(), slot, vote.reading())
        monitors.ballot_changed(slot, ballot.nbytes)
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
        self._monitors.ballot_changed(slot, 0)

    def reset(self, slot: int) -> None:
        """Makes a class learn its reference and its shape again, which is how it adopts new features."""
        self.settle(slot)
        shape = self._monitors.shapes[slot] = self._set_shape or self._monitors.shapes[slot]
        self._monitors.classes.relearn(slot, shape.width, shape.names)
        if self._set_shape is None:
            self.ballots[slot] = Ballot()

    def reference_shape(self, names: Names | None, width: int) -> Shape:
        """The shape that a pushed reference gives its class. Raises Refusal if `features` says otherwise."""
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
