"""The format of a class's `extra` and `history`: byte strings, each after its tag and its length.

A reader ignores a tag that it does not know, and does without one that is absent.
"""

import struct
from collections.abc import Mapping

_HEAD = struct.Struct("<BI")
# Lower tags are the numbers of the side vectors.
ACTIVITY_TAG, MARKS_TAG, PAST_CELLS_TAG, PAST_MARKS_TAG = range(64, 68)


def join_sections(sections: Mapping[int, list[bytes]]) -> list[bytes]:
    """The byte string of each of many classes, from each tag's sections for all. Empty ones are left out."""
    framed = [
        [data and _HEAD.pack(tag, len(data)) + data for data in each] if any(each) else each
        for tag, each in sections.items()
    ]
    return list(map(b"".join, zip(*framed, strict=True)))


def split_sections(data: bytes) -> dict[int, bytes]:
    """The sections by tag. Raises ValueError if `data` is cut short."""
    sections, at = {}, 0
    while at + _HEAD.size <= len(data):
        tag, size = _HEAD.unpack_from(data, at)
        at += _HEAD.size + size
        sections[tag] = data[at - size : at]
    if at != len(data):
        raise ValueError("a section of the state is cut short")
    return sections
