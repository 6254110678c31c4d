"""The error that says that a Schema Registry is unavailable."""

from worker.errors import UserError


class RegistryAway(UserError):
    """The registry is not answering. No record was consumed, so wait and then repeat the same call."""
