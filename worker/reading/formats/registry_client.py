"""Fetches schemas from a Schema Registry.

A failure raises RegistryAway for an outage, UserError for bad settings, or NotFound for an unknown schema.
"""

import contextlib
import functools
import re
import ssl
from collections.abc import Callable, Iterator
from typing import Any
from urllib.parse import quote

from worker.errors import UserError
from worker.extras import needs_extra
from worker.reading.formats.errors import RegistryAway
from worker.reading.formats.schema import SchemaReference, SchemaSource

_TIMEOUT_S = 8
_PAGE = 1000
_NOT_FOUND = (40401, 40402, 40403)  # the registry's error codes for a subject, a version and a schema
_BASE64 = re.compile(r"[A-Za-z0-9+/]+=*")
_BUILT_IN = ("confluent/", "google/protobuf/", "google/type/")
_TLS_FAULTS = ("CERTIFICATE", "UNKNOWN_CA", "HANDSHAKE_FAILURE", "WRONG_VERSION", "RECORD_LAYER")
_CONTEXT = re.compile(r":\.[^:]+:")  # starts the name of a subject outside the default context
# OAuth's error codes for a request that may succeed later.
_TRANSIENT_OAUTH_ERRORS = re.compile("temporarily_unavailable|server_error|slow_down|too_many|rate_limit")
_LOGIN = "CDM_SCHEMA_REGISTRY_BASIC_AUTH_USER_INFO or CDM_SCHEMA_REGISTRY_BEARER_AUTH_TOKEN"


class NotFound(Exception):
    """The registry says that it has no such schema, subject or version."""


class _Declined(Exception):
    """An answer of 3xx or 4xx, with its status and the registry's error code."""


class RegistryClient:
    def __init__(self, url: str, properties: dict[str, str], subject: str) -> None:
        """Ids are unique only within a context. The registry finds the right one from `subject`."""
        self._url, self._properties, self._subject = url, properties, subject

    def check(self) -> None:
        """Raises UserError if the extra is missing or a property is bad. It sends nothing."""
        _ = self._client

    def source(self, schema_id: int | str) -> SchemaSource:
        path = f"schemas/{'ids' if isinstance(schema_id, int) else 'guids'}/{schema_id}"
        query = {"subject": self._subject} if isinstance(schema_id, int) else {}
        try:
            found = self._schema(path, query, self._ask)
        except _Declined:
            # The schema may be under another subject, as it is with a record name strategy.
            found = self._schema(path, query := {}, self._get)
        kind = found.get("schemaType") or "AVRO"
        references = []
        if kind != "JSON" and found.get("references"):
            context = _context_of(found.get("subject")) or self._context(path, query)
            references = list(self._references(found, kind, context, set()))
        return SchemaSource(kind, found["schema"], references)

    def ids(self) -> set[int] | None:
        """The ids of all the registry's schemas, or None if it does not list them."""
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

    def _context(self, path: str, query: dict[str, str]) -> str:
        """The prefix of the context that holds the schema at `path`. Empty for the default context."""
        with contextlib.suppress(_Declined, LookupError, TypeError):
            if "/guids/" in path:
                return _context_of(f":{self._ask(f'{path}/ids', {})[0]['context']}:")
            return _context_of(self._ask(f"{path}/versions", query | {"deleted": "true"})[0]["subject"])
        return ""

    def _references(
        self, found: dict[str, Any], kind: str, context: str, seen: set[str]
    ) -> Iterator[SchemaReference]:
        """The schemas that `found` imports. A subject that names no context is in that of its importer."""
        built_in = _BUILT_IN if kind == "PROTOBUF" else ()
        for reference in found.get("references") or ():
            if (name := reference["name"]) not in seen and not name.startswith(built_in):
                seen.add(name)
                subject = reference["subject"]
                subject = subject if subject.startswith(":.") else context + subject
                path = f"subjects/{quote(subject, safe='')}/versions/{int(reference['version'])}"
                inner = self._schema(path, {"deleted": "true"}, self._get)
                yield from self._references(inner, kind, _context_of(subject), seen)
                yield SchemaReference(name, inner["schema"])

    def _schema(
        self, path: str, query: dict[str, str], get: Callable[[str, dict[str, str]], Any]
    ) -> dict[str, Any]:
        """Fetches a schema with `get`. A Protobuf schema is returned as a descriptor."""
        found = self._checked(get(path, query))
        # Apicurio 3 fails if it is asked to convert a descriptor, so only .proto text is requested again.
        if found.get("schemaType") == "PROTOBUF" and not _BASE64.fullmatch(found["schema"]):
            return self._checked(self._get(path, query | {"format": "serialized"}))
        return found

    def _checked(self, found: Any) -> dict[str, Any]:
        if type(found) is not dict or type(found.get("schema")) is not str:
            raise self._away("its answer holds no schema")
        return found

    def _get(self, path: str, query: dict[str, str], *, is_registry: bool = False) -> Any:
        """Like `_ask`, but turns a declined request into NotFound or a UserError."""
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
            # This bypasses the client's own cache, which is unbounded and mixes up a schema's formats.
            return client._rest_client.get(path, query)
        except Exception as error:
            # Neither the answer's text nor the error's is shown: either may repeat the login.
            status = getattr(error, "http_status_code", None)
            if status is None:
                raise self._without_answer(error) from None
            if _is_transient(status):
                raise self._away(f"it answers HTTP {status}") from None
            raise _Declined(status, getattr(error, "error_code", None)) from None

    def _without_answer(self, error: BaseException) -> UserError:
        if type(error).__name__ == "OAuthTokenError" and _is_refused_login(error.__context__):
            return UserError(
                f"the OAuth server refused the login for the Schema Registry at {self._url}: check "
                "CDM_SCHEMA_REGISTRY_BEARER_AUTH_CLIENT_ID, _CLIENT_SECRET, _SCOPE and _ISSUER_ENDPOINT_URL"
            )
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

        # The client must not retry: the caller does, and can do its other work in between.
        config: dict[str, Any] = {"timeout": _TIMEOUT_S, "max.retries": 0}
        if token := self._properties.get("bearer.auth.token"):
            if not (token.isascii() and token.isprintable()) or token != token.strip():
                raise UserError("CDM_SCHEMA_REGISTRY_BEARER_AUTH_TOKEN must be one line of ASCII")
            # The client requires a cluster and a pool, although only Confluent Cloud reads them.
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


def _context_of(subject: object) -> str:
    match = _CONTEXT.match(str(subject))
    return match[0] if match else ""


def _is_refused_login(cause: BaseException | None) -> bool:
    """Whether the OAuth server refused a request for a token, as opposed to being unavailable."""
    if isinstance(code := getattr(cause, "error", None), str):
        return not _TRANSIENT_OAUTH_ERRORS.search(code)
    if status := getattr(getattr(cause, "response", None), "status_code", None):
        return not _is_transient(status)
    return isinstance(cause, KeyError | ValueError)  # it answered below HTTP 500, but not with a token


def _is_transient(status: int) -> bool:
    """Whether an HTTP status says that the same request may succeed later."""
    return status in (408, 425, 429) or status >= 500
