"""Classifies the Kafka client's errors, and turns them into messages that name the remedy."""

import contextlib
import enum
from collections.abc import Iterator

from confluent_kafka import KafkaError, KafkaException

from worker.errors import UserError
from worker.kafka.client_log import redacted
from worker.settings import Settings


class MayPass(UserError):
    """An error that may be temporary. A command exits on it, and a running service tries again."""


class BrokerAway(MayPass):
    """The brokers do not answer at present."""


class Overdue(BrokerAway):
    """A wait has passed the deadline that we set it."""


class Remedy(enum.Enum):
    """What to do when a call within a transaction fails."""

    RETRY = enum.auto()
    ABORT = enum.auto()
    NEW_PRODUCER = enum.auto()
    EXIT = enum.auto()


_PASSING = {
    KafkaError._TIMED_OUT,
    KafkaError._TIMED_OUT_QUEUE,
    KafkaError._MSG_TIMED_OUT,
    KafkaError._TRANSPORT,
    KafkaError._RESOLVE,
    KafkaError._ALL_BROKERS_DOWN,
    KafkaError._WAIT_COORD,
    KafkaError._DESTROY_BROKER,
    KafkaError.REQUEST_TIMED_OUT,
    KafkaError.NETWORK_EXCEPTION,
    KafkaError.BROKER_NOT_AVAILABLE,
    KafkaError.LEADER_NOT_AVAILABLE,
    KafkaError.NOT_LEADER_FOR_PARTITION,
    KafkaError.REPLICA_NOT_AVAILABLE,
    KafkaError.OFFSET_NOT_AVAILABLE,
    KafkaError.FENCED_LEADER_EPOCH,
    KafkaError.UNKNOWN_LEADER_EPOCH,
    KafkaError.KAFKA_STORAGE_ERROR,
    KafkaError.COORDINATOR_NOT_AVAILABLE,
    KafkaError.COORDINATOR_LOAD_IN_PROGRESS,
    KafkaError.NOT_COORDINATOR,
    KafkaError.UNSTABLE_OFFSET_COMMIT,
}
_NO_SUCH_TOPIC = {KafkaError.UNKNOWN_TOPIC_OR_PART, KafkaError._UNKNOWN_TOPIC}
_GRANT = "grant this user the ACLs in docs/security.md"
_TOO_OLD = (
    "the brokers lack a feature: check their version, and unset CDM_KAFKA_GROUP_PROTOCOL before Kafka 4"
)
# Failures that no retry can mend, with the fix.
_FIXES = {
    KafkaError.TOPIC_AUTHORIZATION_FAILED: _GRANT,
    KafkaError.CLUSTER_AUTHORIZATION_FAILED: _GRANT,
    KafkaError.GROUP_AUTHORIZATION_FAILED: "grant this user Read on the consumer group (docs/security.md)",
    KafkaError.TRANSACTIONAL_ID_AUTHORIZATION_FAILED: (
        "grant this user Write on the transactional ids that start with the group id (docs/security.md)"
    ),
    KafkaError.MSG_SIZE_TOO_LARGE: "raise the topic's max.message.bytes, or CDM_KAFKA_MESSAGE_MAX_BYTES",
    KafkaError.INVALID_REPLICATION_FACTOR: "ask for no more replicas than there are brokers",
    KafkaError.INVALID_SESSION_TIMEOUT: "set CDM_KAFKA_SESSION_TIMEOUT_MS within the broker's limits",
    KafkaError.INVALID_TRANSACTION_TIMEOUT: "lower CDM_KAFKA_TRANSACTION_TIMEOUT_MS",
    KafkaError.INCONSISTENT_GROUP_PROTOCOL: "another program uses this consumer group: change CDM_GROUP_ID",
    KafkaError.FENCED_INSTANCE_ID: "give each worker its own CDM_KAFKA_GROUP_INSTANCE_ID",
    KafkaError.UNRELEASED_INSTANCE_ID: "give each worker its own CDM_KAFKA_GROUP_INSTANCE_ID",
    KafkaError.UNSUPPORTED_ASSIGNOR: "unset CDM_KAFKA_GROUP_REMOTE_ASSIGNOR, or name one of the brokers'",
    KafkaError.GROUP_MAX_SIZE_REACHED: "run fewer members, or raise the brokers' limit on a group's size",
    KafkaError.INVALID_GROUP_ID: "change the group id",
    KafkaError.UNSUPPORTED_VERSION: _TOO_OLD,
    KafkaError._UNSUPPORTED_FEATURE: _TOO_OLD,
}
# The broker timed the transaction out, or the producer has not heard of a new partition.
_PRODUCER_OUTDATED = {
    KafkaError._STATE,
    KafkaError._FATAL,
    KafkaError._FENCED,
    KafkaError.PRODUCER_FENCED,
    KafkaError.INVALID_PRODUCER_EPOCH,
    KafkaError.INVALID_PRODUCER_ID_MAPPING,
    KafkaError.INVALID_TXN_STATE,
    KafkaError._UNKNOWN_PARTITION,
}


def is_lasting(error: KafkaError) -> bool:
    """Whether the error stays until somebody acts."""
    return is_fatal(error) or error.code() in _FIXES


def is_fatal(error: KafkaError) -> bool:
    """Whether the client has stopped for good. A consumer's event has the code _FATAL, and not the flag."""
    return error.fatal() or error.code() == KafkaError._FATAL


def is_passing(error: KafkaError) -> bool:
    return error.code() in _PASSING


def is_missing_topic(error: KafkaError) -> bool:
    return error.code() in _NO_SUCH_TOPIC


def remedy(error: KafkaError) -> Remedy:
    if error.code() in _FIXES:
        return Remedy.EXIT
    if error.fatal() or error.code() in _PRODUCER_OUTDATED:
        return Remedy.NEW_PRODUCER
    if error.txn_requires_abort():
        return Remedy.ABORT
    return Remedy.RETRY if error.retriable() else Remedy.EXIT


def user_error(error: KafkaError, settings: Settings, action: str) -> UserError:
    """An error whose message is "cannot ACTION: cause; fix", and whose type says if it may be temporary."""
    message = f"cannot {action}: {redacted(error.str(), settings).rstrip('.')}"
    if is_passing(error):
        return BrokerAway(f"{message}; check the brokers at {settings.bootstrap_servers}")
    fix = "run `cdm topics create`" if is_missing_topic(error) else _FIXES.get(_cause(error))
    if fix:
        return UserError(f"{message}; {fix}")
    return UserError(message) if is_fatal(error) else MayPass(message)


def _cause(error: KafkaError) -> int:
    """The error's code. For a fatal event, the code of the cause that its text names."""
    if error.code() != KafkaError._FATAL:
        return error.code()
    return next((code for code in _FIXES if KafkaError(code).str() in error.str()), error.code())


@contextlib.contextmanager
def translated(settings: Settings, action: str) -> Iterator[None]:
    """Raises a `UserError` in place of any client error in the block."""
    try:
        yield
    except KafkaException as error:
        raise user_error(error.args[0], settings, action) from None
