"""Whether a consumer is in its group, which the client's callbacks do not tell."""

from confluent_kafka import Consumer

# librdkafka's group metadata begins with this tag, followed by the generation or the member's epoch.
_TAG = b"CGMDv2:"


def is_member(consumer: Consumer) -> bool:
    """Whether the coordinator has accepted the consumer, and is not known to have expelled it since.

    A member id proves nothing under the newer protocol, where the client makes up its own. Nor does that
    protocol always call back a member that gets no partition.
    """
    metadata = consumer.consumer_group_metadata()
    if not consumer.memberid():
        return False
    if not isinstance(metadata, bytes) or not metadata.startswith(_TAG):
        return True
    return int.from_bytes(metadata[len(_TAG) : len(_TAG) + 4], "little", signed=True) > 0
