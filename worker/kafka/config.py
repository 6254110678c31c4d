"""librdkafka's properties: our defaults, then the user's `CDM_KAFKA_*`, then what a client must have."""

import logging
from typing import Any

from worker.errors import UserError
from worker.kafka.client_log import ClientLog
from worker.kafka.msk import with_iam_login
from worker.settings import Settings

Config = dict[str, Any]

_TRUE, _FALSE = ("true", "t", "1"), ("false", "f", "0")
# Properties that exactly-once delivery depends on, and their aliases. Only these values are allowed.
_FIXED: dict[str, tuple[str, ...]] = {
    "isolation.level": ("read_committed",),
    "enable.auto.commit": _FALSE,
    "auto.commit.enable": _FALSE,
    "enable.auto.offset.store": _FALSE,
    "auto.offset.reset": ("error",),
    "partition.assignment.strategy": ("cooperative-sticky",),
    "enable.partition.eof": (),
    "enable.idempotence": _TRUE,
    "acks": ("all", "-1"),
    "request.required.acks": ("all", "-1"),
    "transactional.id": (),
}
_HAVE_A_SETTING = {
    "bootstrap.servers": "CDM_BOOTSTRAP_SERVERS",
    "metadata.broker.list": "CDM_BOOTSTRAP_SERVERS",
    "group.id": "CDM_GROUP_ID",
}
_CONSUMER_DEFAULTS = {
    # By default the client waits a second whenever its prefetch queue is full, which halves the rate.
    "fetch.queue.backoff.ms": 10,
    # Bounds the memory held while catching up on a backlog.
    "queued.max.messages.kbytes": 32 * 1024,
}
# Java's partitioner, so that a label lands on the same partition whoever produces it.
_PRODUCER_DEFAULTS = {"partitioner": "murmur2_random"}


def admin_config(settings: Settings, **own: Any) -> Config:
    """`own` adds properties, here and below. An underscore in a name stands for a dot, except in `*_cb`."""
    # Each admin call reports its own failure, so the log would only say it again.
    return _layered(settings, {}, {"logger": ClientLog(settings, logging.DEBUG)} | own)


def consumer_config(settings: Settings, **own: Any) -> Config:
    """A consumer of committed records, which commits nothing and skips nothing by itself."""
    fixed = {
        "group.id": settings.group_id,
        "isolation.level": "read_committed",
        "enable.auto.commit": False,
        "enable.auto.offset.store": False,
        "auto.offset.reset": "error",
    }
    config = _layered(settings, _CONSUMER_DEFAULTS, fixed | own)
    if not uses_newer_protocol(settings):
        config["partition.assignment.strategy"] = "cooperative-sticky"
    return config


def uses_newer_protocol(settings: Settings) -> bool:
    """Whether the group uses KIP-848, in which the broker assigns the partitions and sets the time-outs."""
    return str(_passed_through(settings).get("group.protocol")).lower() == "consumer"


def producer_config(settings: Settings, **own: Any) -> Config:
    """An idempotent producer."""
    return _layered(settings, _PRODUCER_DEFAULTS, {"enable.idempotence": True} | own)


def _layered(settings: Settings, defaults: Config, own: Config) -> Config:
    config = {
        "client.id": "cdm",
        "allow.auto.create.topics": False,
        "reconnect.backoff.max.ms": 2000,
        **defaults,
        **_passed_through(settings),
        "bootstrap.servers": settings.bootstrap_servers,
        "logger": ClientLog(settings),
        **{name if name.endswith("_cb") else name.replace("_", "."): value for name, value in own.items()},
    }
    return with_iam_login(config)


def _passed_through(settings: Settings) -> Config:
    passed = {}
    for name, secret in settings.kafka.items():
        value = secret.get_secret_value()
        variable = "CDM_KAFKA_" + name.replace("_", "__").replace(".", "_").upper()
        plain_name = name.removeprefix("topic.")  # librdkafka takes topic properties with or without it
        if plain_name in _HAVE_A_SETTING:
            raise UserError(f"{variable} cannot be set: use {_HAVE_A_SETTING[plain_name]}")
        if plain_name not in _FIXED:
            passed[name] = value
        elif value.strip().lower() not in _FIXED[plain_name]:
            raise UserError(f"{variable} cannot be changed, as exactly-once delivery rests on it: unset it")
    return passed
