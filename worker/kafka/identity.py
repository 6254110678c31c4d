"""Distinguishes a topic from an earlier, deleted topic of the same name."""

import re

from worker.kafka.topics import Topic

# The id of every topic while the brokers' protocol version is below 2.8.
NO_ID = "AAAAAAAAAAAAAAAAAAAAAA"


def source_id(topic: Topic) -> str:
    """How a checkpoint names its samples topic."""
    return f"{topic.name} (id {topic.id})"


def is_same_id(one: str, other: str) -> bool:
    return one == other or NO_ID in (one, other)


def is_same_source(one: str, other: str) -> bool:
    first, second = (re.fullmatch(r"(\S+) \(id (\S+)\)", source) for source in (one, other))
    if first is None or second is None:
        return one == other
    return first[1] == second[1] and is_same_id(first[2], second[2])
