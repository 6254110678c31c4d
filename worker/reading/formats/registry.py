"""Caches a Schema Registry's schemas as decoders, and limits the requests that unknown ids can cause.

A schema never changes, so it stays cached. An unknown id may be registered later, so that answer expires.
"""

import math
import threading
import time
import weakref
from collections import OrderedDict
from collections.abc import Callable, Iterable
from typing import ClassVar

from worker.reading.formats.errors import RegistryAway
from worker.reading.formats.framing import schema_id
from worker.reading.formats.registry_client import NotFound, RegistryClient
from worker.reading.formats.schema import Schema, SchemaSource
from worker.records.refusal import Reason, Refusal
from worker.settings import Settings

MOST_SCHEMAS, MOST_UNKNOWN = 1000, 50_000
UNKNOWN_EXPIRY_S = 10.0
# With this many unknown ids in the cache, the registry is asked for its list of ids instead of for each id.
FLOOD = 20
# Ids rise, so the ones this far above the list's highest may be newer than the list, and are still requested.
MARGIN = 50
# The pause between requests in a flood that no list can answer: of GUIDs, or if the registry has no list.
PACE_S = 0.01
# After this long in a flood, a call raises RegistryAway, so that its caller can poll Kafka in between.
MOST_WAIT_S = 5.0


class UnusableSchema:
    """The decoder for a schema that is unknown or invalid. It refuses every record."""

    def __init__(self, reason: Reason, detail: str) -> None:
        self._reason, self._detail = reason, detail

    def fields(self, payload: bytes) -> dict[object, object]:
        raise Refusal(self._reason, self._detail)


class Registry:
    _shared: ClassVar["weakref.WeakValueDictionary[object, Registry]"] = weakref.WeakValueDictionary()

    def __init__(self, client: RegistryClient) -> None:
        self.client = client
        self._lock = threading.Lock()
        self._schemas: OrderedDict[bytes, Schema] = OrderedDict()
        self._unknown: OrderedDict[bytes, float] = OrderedDict()
        """When the registry said that it lacks each of these schemas, the oldest first."""
        self._listed: set[int] | None = None
        self._listed_at, self._highest = -math.inf, 0
        self._interrupted = False

    @classmethod
    def of(cls, settings: Settings, topic: str | None = None) -> "Registry | None":
        """The cache for the records of `topic`, by default the samples topic. All its readers share it."""
        if (url := settings.schema_registry_url) is None:
            return None
        properties = {name: value.get_secret_value() for name, value in settings.schema_registry.items()}
        subject = f"{topic or settings.samples_topic}-value"
        key = (url, subject, *sorted(properties.items()))
        return cls._shared.setdefault(key, cls(RegistryClient(url, properties, subject)))

    def schemas(self, frames: Iterable[bytes]) -> dict[bytes, Schema]:
        """The decoder for each frame. If it raises RegistryAway, the answers so far stay cached."""
        with self._lock:
            started = time.monotonic()
            # Nothing expires when an interrupted call is repeated, or a long call might never finish.
            while (
                self._unknown
                and not self._interrupted
                and started - self._oldest_unknown() > UNKNOWN_EXPIRY_S
            ):
                self._unknown.popitem(last=False)
            self._interrupted = False
            return {frame: self._schema(frame, started) for frame in frames}

    def _oldest_unknown(self) -> float:
        return next(iter(self._unknown.values()))

    def _schema(self, frame: bytes, started: float) -> Schema:
        if frame in self._schemas:
            self._schemas.move_to_end(frame)
            return self._schemas[frame]
        name = schema_id(frame)
        if frame not in self._unknown and not self._is_ruled_out(name, started):
            if time.monotonic() - started > MOST_WAIT_S and len(self._unknown) >= FLOOD:
                self._interrupted = True
                raise RegistryAway(
                    "the records name many unknown schemas, and the registry is asked for each"
                )
            try:
                schema = self._schemas[frame] = _decoder(self.client.source(name), name)
            except NotFound:
                self._note_unknown(frame)
            else:
                if len(self._schemas) > MOST_SCHEMAS:
                    self._schemas.popitem(last=False)
                return schema
        return UnusableSchema(
            "unknown_schema", f"the registry has no schema {name}, or lacks one that it refers to"
        )

    def _note_unknown(self, frame: bytes) -> None:
        self._unknown[frame] = time.monotonic()
        if len(self._unknown) > MOST_UNKNOWN:
            self._unknown.popitem(last=False)
        if len(self._unknown) > FLOOD + MARGIN:
            time.sleep(PACE_S)

    def _is_ruled_out(self, name: int | str, started: float) -> bool:
        if isinstance(name, str):
            return False
        if name >= 2**31:
            return True
        if started - self._listed_at >= UNKNOWN_EXPIRY_S:
            if len(self._unknown) < FLOOD:
                return False
            self._list()
        listed = self._listed
        return (
            listed is not None and name not in listed and not self._highest < name <= self._highest + MARGIN
        )

    def _list(self) -> None:
        listed = self.client.ids() or set()
        known = {name for name in map(schema_id, self._schemas) if isinstance(name, int)}
        # A list that lacks a schema in the cache was filtered by access rights or context, and is not used.
        self._listed = listed if listed and known <= listed else None
        self._listed_at, self._highest = time.monotonic(), max(listed, default=0)


def _decoder(source: SchemaSource, name: int | str) -> Schema:
    from worker.reading.formats.avro import Avro
    from worker.reading.formats.json_schema import json_decoder
    from worker.reading.formats.protobuf import Protobuf

    kinds: dict[str, Callable[[SchemaSource], Schema]] = {
        "AVRO": Avro,
        "PROTOBUF": Protobuf,
        "JSON": json_decoder,
    }
    try:
        return kinds[source.kind](source)
    except (
        Exception
    ) as error:  # any error of the parsers is caused by the schema's text, so a retry cannot help
        cause = f"{type(error).__name__}: {str(error)[:200]}"
        return UnusableSchema("undecodable", f"schema {name} ({source.kind!r:.20}) cannot be used: {cause}")
