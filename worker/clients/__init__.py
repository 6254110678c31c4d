"""The commands that work beside the workers: they publish samples, steer classes and read the status."""

from collections.abc import Callable

Notify = Callable[[str], None]
"""Shows the user a notice: a line that is neither a result nor a reason to stop."""
