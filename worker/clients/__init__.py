"""What users do around the workers: publish samples, steer classes, read status and act on alerts."""

from collections.abc import Callable

# Takes a line for the user that is neither a result nor a reason to stop.
Notify = Callable[[str], None]
