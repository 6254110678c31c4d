"""The outage of a Schema Registry."""

from worker.errors import UserError


class RegistryAway(UserError):
    """The registry gave no answer for now. Nothing was consumed: wait, and make the same call again."""
