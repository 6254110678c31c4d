"""Makes clients, and says in one message why the brokers cannot be used."""

import contextlib
import math
import re
from collections.abc import Callable
from typing import TypeVar

from confluent_kafka import KafkaError, KafkaException
from confluent_kafka.admin import AdminClient

from worker.errors import UserError
from worker.kafka.client_log import redacted
from worker.kafka.config import Config, admin_config
from worker.kafka.deadlines import Wait, call, close
from worker.kafka.errors import BrokerAway, Overdue
from worker.kafka.msk import MECHANISM
from worker.settings import Settings

Client = TypeVar("Client")

# The alerts with which a TLS server turns a client's certificate down, or asks for one. Under TLS 1.3 they
# come after the handshake, and pass for a broken connection.
_CERTIFICATE_ALERT = re.compile(r"SSL alert number (4[2-6]|48|116)\b")
_CLIENT_CERTIFICATE = "CDM_KAFKA_SSL_CERTIFICATE_LOCATION and CDM_KAFKA_SSL_KEY_LOCATION"


def new_client(kind: Callable[[Config], Client], config: Config, settings: Settings) -> Client:
    """`kind(config)`, with a clear error for a property that librdkafka refuses."""
    try:
        return kind(config)
    except (KafkaException, TypeError, ValueError) as error:
        cause = error.args[0].str() if isinstance(error, KafkaException) else str(error)
        raise UserError(f"bad CDM_KAFKA_* setting: {redacted(cause, settings)}") from None


def new_admin(settings: Settings) -> AdminClient:
    """An admin client, without the check of `connect`. For a process that has connected before."""
    return new_client(AdminClient, admin_config(settings), settings)


def connect(settings: Settings, tick: Callable[[], None] = lambda: None) -> AdminClient:
    """An admin client to which a broker has answered. `tick` is called while waiting, and may raise."""
    errors: dict[int, str] = {}

    def note(error: KafkaError) -> None:
        errors[KafkaError._SSL if _CERTIFICATE_ALERT.search(error.str()) else error.code()] = error.str()

    admin = new_client(AdminClient, admin_config(settings, error_cb=note), settings)
    with contextlib.ExitStack() as unless_answered:
        unless_answered.callback(close, admin)
        wait, patience = Wait(f"a broker at {settings.bootstrap_servers}", math.inf), 0.5
        while (left := settings.broker_timeout_s - wait.seconds) > 0 and not _refusal(errors, settings):
            with contextlib.suppress(KafkaException, Overdue):
                call(wait.what, patience, admin.list_topics, timeout=min(patience, left))
                unless_answered.pop_all()
                return admin
            admin.poll(0)
            tick()
            wait.tick()
            # Short at first, to report a refusal at once; then long enough for a distant broker.
            patience = min(2 * patience, 4)
        raise _diagnosis(errors, settings)


def _refusal(errors: dict[int, str], settings: Settings) -> tuple[int, str, str] | None:
    """If a broker refused the login or TLS: the error's code, its cause, and the settings to check."""
    if KafkaError._AUTHENTICATION in errors:
        suspects = "CDM_KAFKA_SASL_USERNAME, the password and CDM_KAFKA_SASL_MECHANISM"
        if MECHANISM in (_property(settings, f"sasl.mechanism{s}") for s in ("", "s")):
            suspects = "the AWS credentials, their IAM policy and the region"
        return KafkaError._AUTHENTICATION, "the login was refused", suspects
    if KafkaError._SSL not in errors:
        return None
    if _CERTIFICATE_ALERT.search(errors[KafkaError._SSL]):
        return KafkaError._SSL, "the broker wants a client certificate that it trusts", _CLIENT_CERTIFICATE
    suspects = "CDM_KAFKA_SECURITY_PROTOCOL and CDM_KAFKA_SSL_CA_LOCATION"
    if "SSL alert number 40" in errors[KafkaError._SSL]:  # all that TLS 1.2 may say of a missing certificate
        suspects += f", and {_CLIENT_CERTIFICATE} if the broker wants one"
    return KafkaError._SSL, "TLS failed", suspects


def _property(settings: Settings, name: str) -> str:
    return settings.kafka[name].get_secret_value().strip().upper() if name in settings.kafka else ""


def _diagnosis(errors: dict[int, str], settings: Settings) -> UserError:
    def detail(code: int) -> str:
        return redacted(re.sub(r" \(after \d+ms in state .*", "", errors[code]), settings)

    start = f"cannot connect to Kafka at {settings.bootstrap_servers}"
    if refusal := _refusal(errors, settings):
        code, cause, suspects = refusal
        return UserError(f"{start}: {cause} ({detail(code)}); check {suspects}")
    seen = "".join(
        f" ({detail(code)})" for code in (KafkaError._RESOLVE, KafkaError._TRANSPORT) if code in errors
    )
    # A broker that wants a certificate may hang up before its alert is read.
    uses_tls = "SSL" in _property(settings, "security.protocol")
    hint = f"; if it wants a client certificate, check {_CLIENT_CERTIFICATE}" if uses_tls else ""
    return BrokerAway(
        f"{start}: no broker answered in {settings.broker_timeout_s:g} s{seen}; check that one is running, "
        f"and CDM_BOOTSTRAP_SERVERS and CDM_KAFKA_SECURITY_PROTOCOL{hint}"
    )
