"""Learns a class's shape from its first records, so that one malformed record cannot decide it.

Each record is a vote. The shape with the most votes leads, and its samples are monitored at once. The votes
are kept until the ballot closes: if another shape takes the lead, the monitor starts again from its votes.
"""

from worker.processor.votes import Vote
from worker.reading.shape import Shape, shape_of, usual_shape

__all__ = ["MOST_VOTES", "QUORUM", "Ballot", "Vote"]

# The ballot closes when the leading shape has this many samples, from two records or more.
QUORUM = 16
MOST_VOTES = 2 * QUORUM
_VOTE_OVERHEAD = 600


class Ballot:
    def __init__(self) -> None:
        self.votes: list[Vote] = []
        self.leader: Shape | None = None
        self.supporters: list[Vote] = []
        self.revision = 0
        """Rises when a vote is removed or spent, so that the checkpoint rewrites the stored votes."""

    @property
    def nbytes(self) -> int:
        """About how much memory the votes take, apart from their names. It is the same after a restore."""
        return sum(
            len(vote.record.value() or b"")
            + len(vote.record.key() or b"")
            + vote.samples.rows.nbytes
            + _VOTE_OVERHEAD
            for vote in self.votes
        )

    def add(self, vote: Vote) -> Vote | None:
        """Counts a vote. If there are then too many, removes and returns the oldest dissenting one."""
        if self.votes and vote.samples.names == (names := self.votes[-1].samples.names):
            vote.samples = vote.samples._replace(names=names)  # one copy of the names saves memory
        shape = shape_of(vote.samples.names, vote.samples.rows.shape[1])
        unanimous = len(self.supporters) == len(self.votes) and self.leader == shape
        self.votes.append(vote)
        if unanimous:  # the usual case, in which a recount would change nothing
            self.supporters.append(vote)
            return None
        self._count()
        if len(self.votes) <= MOST_VOTES or self.has_quorum():
            return None
        loser = self.losers()[0]
        self.votes.remove(loser)
        self.revision += 1
        self._count()
        return loser

    def spend(self) -> None:
        """Marks the leader's votes after an alert, so that their samples are never monitored again."""
        for vote in self.supporters:
            vote.spent = True
        self.revision += 1

    def losers(self) -> list[Vote]:
        return [vote for vote in self.votes if vote not in self.supporters]

    def unspent_samples(self) -> int:
        return sum(len(vote.samples.rows) for vote in self.supporters if not vote.spent)

    def has_quorum(self) -> bool:
        return len(self.supporters) >= 2 and sum(len(vote.samples.rows) for vote in self.supporters) >= QUORUM

    def _count(self) -> None:
        flattened = any(vote.decoded for vote in self.votes)
        self.leader, backing = usual_shape([vote.samples for vote in self.votes], flattened=flattened)
        self.supporters = [self.votes[index] for index in backing]
