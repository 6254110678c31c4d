"""Hands librdkafka's log lines to Python's logging, with secrets redacted."""

import logging
import re

from worker.settings import Settings

_log = logging.getLogger(__name__)
# A command that sets up no logging stays quiet, and reports a failure once, as an error.
_log.addHandler(logging.NullHandler())

_SECRET_PROPERTY = re.compile(r"password|passphrase|secret|key\.pem|\.config$")


def redacted(text: str, settings: Settings) -> str:
    """`text` with the value of every secret property blanked."""
    secrets = [
        value.get_secret_value() for name, value in settings.kafka.items() if _SECRET_PROPERTY.search(name)
    ]
    for secret in sorted(filter(None, secrets), key=len, reverse=True):
        text = text.replace(secret, "[redacted]")
    return text


class ClientLog:
    """Stands in for the logger that confluent-kafka calls whenever a client is polled."""

    def __init__(self, settings: Settings, ceiling: int = logging.WARNING) -> None:
        # No line is logged above `ceiling`: the client recovers from nearly all of its errors by itself, and
        # raises the others as exceptions.
        self._settings, self._ceiling = settings, ceiling

    def log(self, level: int, _template: str, facility: str, _client: str, line: str) -> None:
        # All clients get the same properties, and each would warn of those meant for the others.
        level = min(level, logging.DEBUG if facility == "CONFWARN" else self._ceiling)
        if _log.isEnabledFor(level):
            fields = {"detail": redacted(line, self._settings)}
            _log.log(level, f"Kafka client: {facility}", extra={"fields": fields})
