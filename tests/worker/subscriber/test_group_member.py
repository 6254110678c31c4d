from unittest.mock import Mock

import pytest
from confluent_kafka import KafkaError, KafkaException, TopicPartition

from worker.settings import Settings
from worker.subscriber.group_member import GroupMember


def member_whose_broker_answers(*answers):
    return Mock(_settings=Settings(), _places=list, _call=Mock(side_effect=answers))


def test_the_offsets_are_asked_for_again_while_the_coordinator_moves():
    moving = KafkaException(KafkaError(KafkaError.NOT_COORDINATOR))
    member = member_whose_broker_answers(moving, [TopicPartition("alerts", 0, 7)])
    assert GroupMember.committed(member, [0]) == {0: 7}


def test_another_error_is_raised_at_once():
    member = member_whose_broker_answers(KafkaException(KafkaError(KafkaError.GROUP_AUTHORIZATION_FAILED)))
    with pytest.raises(KafkaException, match="GROUP_AUTHORIZATION_FAILED"):
        GroupMember.committed(member, [0])
