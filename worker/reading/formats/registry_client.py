"""Asks a Schema Registry. A failure is an outage, a fault of the settings, or an unknown schema."""

import functools
import re
import ssl
from collections.abc import Iterator
from typing import Any
from urllib.parse import quote

from worker.errors import UserError
from worker.extras import needs_extra
from worker.reading.formats.errors import RegistryAway
from worker.reading.formats.schema import SchemaReference, SchemaSource

_TIMEOUT_S = 8
_PAGE = 1000
_NOT_FOUND = (40401, 40402, 40403)  # a subject, a version, a schema
_BASE64 = re.compile(r"[A-Za-z0-9+/]+=*")
_BUILT_IN = ("confluent/", "google/protobuf/", "google/type/")
_TLS_FAULTS = ("CERTIFICATE", "UNKNOWN_CA", "HANDSHAKE_FAILURE", "WRONG_VERSION", "RECORD_LAYER")
_LOGIN = "CDM_SCHEMA_REGISTRY_BASIC_AUTH_USER_INFO or CDM_SCHEMA_REGISTRY_BEARER_AUTH_TOKEN"


class NotFound(Exception):
    """The registry itself says that it has no such thing."""


class _Declined(Exception):
    """An answer of 3xx or 4xx, with its status and the registry's error code."""


class RegistryClient:
    def __init__(self, url: str, properties: dict[str, str]) -> None:
        self._url, self._properties = url, properties

    def check(self) -> None:
        """Raises UserError if the extra is missing or a property is bad. It sends nothing."""
        _ = self._client

    def source(self, schema_id: int | str) -> SchemaSource:
        path = f"schemas/{'ids' if isinstance(schema_id, int) else 'guids'}/{schema_id}"
        found = self._schema(path, {})
        kind = found.get("schemaType") or "AVRO"
        references = [] if kind == "JSON" else list(self._references(found, kind, set()))
        return SchemaSource(kind, found["schema"], references)

    def ids(self) -> set[int] | None:
        """Of all its schemas, or None if it does not list them."""
        found: set[int] = set()
        for offset in range(0, 100 * _PAGE, _PAGE):
            try:
                page = self._ask("schemas", {"deleted": "true", "offset": offset, "limit": _PAGE})
                found |= {int(schema["id"]) for schema in page}
            except (_Declined, LookupError, TypeError, ValueError):
                return None
            if len(page) != _PAGE:
                return found
        return None

    def _references(self, found: dict[str, Any], kind: str, seen: set[str]) -> Iterator[SchemaReference]:
        built_in = _BUILT_IN if kind == "PROTOBUF" else ()
        for reference in found.get("references") or ():
            if (name := reference["name"]) not in seen and not name.startswith(built_in):
                seen.add(name)
                path = f"subjects/{quote(reference['subject'], safe='')}/versions/{int(reference['version'])}"
                inner = self._schema(path, {"deleted": "true"})
                yield from self._references(inner, kind, seen)
                yield SchemaReference(name, inner["schema"])

    def _schema(self, path: str, query: dict[str, str]) -> dict[str, Any]:
        """Protobuf comes as a descriptor. Apicurio 3 fails if asked to convert what is one already."""
        found = self._as_given(path, query)
        if found.get("schemaType") == "PROTOBUF" and not _BASE64.fullmatch(found["schema"]):
            return self._as_given(path, query | {"format": "serialized"})
        return found

    def _as_given(self, path: str, query: dict[str, str]) -> dict[str, Any]:
        found = self._get(path, query)
        if type(found) is not dict or type(found.get("schema")) is not str:
            raise self._away("its answer holds no schema")
        return found

    def _get(self, path: str, query: dict[str, str], *, is_registry: bool = False) -> Any:
        try:
            return self._ask(path, query)
        except _Declined as declined:
            status, code = declined.args
        if status in (401, 403):
            raise UserError(
                f"the Schema Registry at {self._url} refused the login (HTTP {status}): check {_LOGIN}, "
                "and that it may read schemas"
            )
        if code in _NOT_FOUND or (is_registry and status >= 400):
            raise NotFound
        # A proxy's 404, or one for a wrong path, must not turn every record into a dead letter.
        try:
            self._ask("subjects", {"limit": 1})
        except _Declined:
            is_registry = True
        if is_registry:
            raise UserError(
                f"{self._url} is no Schema Registry (HTTP {status}): check CDM_SCHEMA_REGISTRY_URL"
            )
        return self._get(path, query, is_registry=True)

    def _ask(self, path: str, query: dict[str, Any]) -> Any:
        client = self._client
        try:
            # Below the client's own cache, which has no bound and confuses a schema's formats.
            return client._rest_client.get(path, query)
        except Exception as error:
            # Neither the answer's text nor the error's is shown: either may repeat the login.
            status = getattr(error, "http_status_code", None)
            if status is None:
                raise self._without_answer(error) from None
            if status in (408, 425, 429) or status >= 500:
                raise self._away(f"it answers HTTP {status}") from None
            raise _Declined(status, getattr(error, "error_code", None)) from None

    def _without_answer(self, error: BaseException) -> UserError:
        cause = error
        while not isinstance(cause, OSError) and (deeper := cause.__cause__ or cause.__context__):
            cause = deeper
        reason = (cause.reason or "") if isinstance(cause, ssl.SSLError) else ""
        if any(word in reason for word in _TLS_FAULTS):
            return UserError(
                f"TLS to the Schema Registry at {self._url} failed ({reason}): check the URL, and "
                "CDM_SCHEMA_REGISTRY_SSL_CA_LOCATION, _SSL_CERTIFICATE_LOCATION and _SSL_KEY_LOCATION"
            )
        return self._away((cause.strerror if isinstance(cause, OSError) else None) or type(error).__name__)

    def _away(self, cause: str) -> RegistryAway:
        return RegistryAway(f"the Schema Registry at {self._url} is away: {cause}")

    @functools.cached_property
    def _client(self) -> Any:
        with needs_extra("registry", "Reading a Schema Registry"):
            import fastavro  # noqa: F401
            import google.protobuf  # noqa: F401
            from confluent_kafka.schema_registry import SchemaRegistryClient

        # The caller waits and tries again, and meanwhile does its other work.
        config: dict[str, Any] = {"timeout": _TIMEOUT_S, "max.retries": 0}
        if token := self._properties.get("bearer.auth.token"):
            if not (token.isascii() and token.isprintable()) or token != token.strip():
                raise UserError("CDM_SCHEMA_REGISTRY_BEARER_AUTH_TOKEN must be one line of ASCII")
            # The client insists on the last two, which only Confluent Cloud reads.
            config |= {"bearer.auth.credentials.source": "STATIC_TOKEN"}
            config |= {"bearer.auth.logical.cluster": "", "bearer.auth.identity.pool.id": ""}
        config |= self._properties | {"url": self._url}
        try:
            for name in config.keys() & {"timeout", "max.retries", "retries.wait.ms", "retries.max.wait.ms"}:
                config[name] = float(config[name])
            return SchemaRegistryClient(config)
        except OSError as error:
            cause = f"a certificate or key cannot be used ({error.strerror})"
        except (ValueError, TypeError) as error:
            cause = str(error)
            for secret in sorted(self._properties.values(), key=len, reverse=True):
                cause = cause.replace(secret, "…")
        raise UserError(f"bad CDM_SCHEMA_REGISTRY_* setting: {cause}")
