"""Saves a processor's state as the records of a compacted topic, and restores it from them."""

from worker.state.checkpoint import Checkpointer, snapshot
from worker.state.decoder import StateDecoder
from worker.state.records import POSITION_KEY, Position, StateError, decode_position
from worker.state.summary import Checkpoint, SummaryDecoder

__all__ = [
    "POSITION_KEY",
    "Checkpoint",
    "Checkpointer",
    "Position",
    "StateDecoder",
    "StateError",
    "SummaryDecoder",
    "decode_position",
    "snapshot",
]
