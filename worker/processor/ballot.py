"""Learns a class's shape from its first records, so that a malformed one cannot condemn those behind it.

The shape that most records have leads, and its samples are monitored at once. Every record is also kept
until the vote closes: if the lead changes, the monitor starts again from those that agree with the new one.
"""

from collections import Counter
from typing import NamedTuple

from cdm.method import MAX_FEATURES
from worker.processor.shape import Shape, named_shape, shape_of
from worker.wire.record import Record
from worker.wire.samples import Samples

# The vote closes when the leading shape has this many samples, from two records or more.
QUORUM = 16
MOST_VOTES = 2 * QUORUM


class Vote(NamedTuple):
    record: Record
    samples: Samples
    fields: tuple[str, str]
    """The label and features fields that it was read by: the settings may differ after a restart."""


class Ballot:
    def __init__(self) -> None:
        self.votes: list[Vote] = []
        self.leader: Shape | None = None
        self.supporters: list[Vote] = []
        self.revision = 0
        """Rises when a vote is taken out."""

    def add(self, vote: Vote) -> Vote | None:
        """Counts a vote. Returns the oldest dissenting one, taken out, if too many are kept."""
        unanimous = len(self.supporters) == len(self.votes) and self.leader == _own_shape(vote.samples)
        self.votes.append(vote)
        if unanimous:  # the usual case, in which a recount would change nothing
            self.supporters.append(vote)
            return None
        self._count()
        if len(self.votes) <= MOST_VOTES or self.has_quorum():
            return None
        loser = self.losers()[0]
        self.votes = [vote for vote in self.votes if vote is not loser]
        self.revision += 1
        self._count()
        return loser

    def losers(self) -> list[Vote]:
        winners = set(map(id, self.supporters))
        return [vote for vote in self.votes if id(vote) not in winners]

    def samples(self) -> int:
        return sum(len(vote.samples.rows) for vote in self.supporters)

    def has_quorum(self) -> bool:
        return len(self.supporters) >= 2 and self.samples() >= QUORUM

    def _count(self) -> None:
        named = [vote.samples.names for vote in self.votes if vote.samples.names]
        # A name that only one record has may be a slip.
        mentions = Counter(name for names in named for name in names).most_common(MAX_FEATURES)
        known = named_shape([name for name, count in mentions if count >= 2] or (named[0] if named else ()))
        shapes = dict.fromkeys(
            known if vote.samples.names else _own_shape(vote.samples) for vote in self.votes
        )
        backing = {shape: [vote for vote in self.votes if _agrees(shape, vote.samples)] for shape in shapes}
        self.leader = max(backing, key=lambda shape: len(backing[shape]))
        self.supporters = backing[self.leader]


def _own_shape(samples: Samples) -> Shape:
    return shape_of(samples.names, samples.rows.shape[1])


def _agrees(shape: Shape, samples: Samples) -> bool:
    if shape.names is None or samples.names is None:
        return shape == _own_shape(samples)
    return shape.has_room_for(len(samples.rows)) and not set(samples.names).isdisjoint(shape.names)
