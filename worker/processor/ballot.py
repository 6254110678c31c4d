"""Learns a class's shape from its first records, so that a malformed one cannot condemn those behind it.

The shape that most records have leads, and its samples are monitored at once. Every record is also kept
until the vote closes: if the lead changes, the monitor starts again from those that agree with the new one.
"""

import itertools
import re
from collections import Counter, defaultdict

import numpy as np

from cdm.method import MAX_FEATURES
from worker.processor.votes import Vote
from worker.reading.shape import Shape, named_shape, shape_of

__all__ = ["MOST_VOTES", "QUORUM", "Ballot", "Vote"]

# The vote closes when the leading shape has this many samples, from two records or more.
QUORUM = 16
MOST_VOTES = 2 * QUORUM


class Ballot:
    def __init__(self) -> None:
        self.votes: list[Vote] = []
        self.leader: Shape | None = None
        self.supporters: list[Vote] = []
        self.revision = 0
        """Rises when a vote is taken out or spent."""

    def add(self, vote: Vote) -> Vote | None:
        """Counts a vote. Returns the oldest dissenting one, taken out, if too many are kept."""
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
        named = [vote.samples.names for vote in self.votes if vote.samples.names]
        # A name that only one record has may be a slip.
        mentions = Counter(itertools.chain.from_iterable(named)).most_common(MAX_FEATURES)
        known = {name for name, count in mentions if count >= 2} or set(named[0] if named else ())
        known -= self._null_parents(known)
        by_name = named_shape(known)
        backing: defaultdict[int | None, list[Vote]] = defaultdict(list)  # by width; None for the names
        for vote in self.votes:
            names, rows = vote.samples.names, vote.samples.rows
            if names is None:
                backing[rows.shape[1]].append(vote)
            elif by_name.has_room_for(len(rows)) and not known.isdisjoint(names):
                backing[None].append(vote)
        width = max(backing, key=lambda width: len(backing[width]), default=None)
        self.leader, self.supporters = by_name if width is None else Shape(width), backing[width]

    def _null_parents(self, known: set[str]) -> set[str]:
        """Names such as `geo` beside `geo.lat`: a null in place of a map or a list is no feature."""
        if not any(vote.decoded for vote in self.votes):
            return set()
        parents = known & {name[: cut.start()] for name in known for cut in re.finditer(r"[.\[]", name)}
        for _, names, rows in (vote.samples for vote in self.votes) if parents else ():
            parents -= set(itertools.compress(names or (), np.any(~np.isnan(rows), axis=0).tolist()))
        return parents
