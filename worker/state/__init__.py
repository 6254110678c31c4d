"""A processor's state as the records of a compacted topic, and back."""

from worker.state.checkpoint import Checkpointer, snapshot
from worker.state.records import POSITION_KEY, Position, StateError, decode_position
from worker.state.restore import Restorer

__all__ = [
    "POSITION_KEY",
    "Checkpointer",
    "Position",
    "Restorer",
    "StateError",
    "decode_position",
    "snapshot",
]
