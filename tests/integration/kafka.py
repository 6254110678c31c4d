"""Arranges and inspects topics with the bare client, so that checks do not rest on the code they check."""

import json
import uuid

from confluent_kafka import Consumer, KafkaError, KafkaException, Producer, TopicPartition
from confluent_kafka.admin import AdminClient, NewTopic, OffsetSpec

from tests.integration.waiting import DEADLINE_S, wait_for
from worker.settings import Settings


class Kafka:
    def __init__(self, bootstrap):
        self.bootstrap = bootstrap
        self.config = {"bootstrap.servers": bootstrap}
        self.admin = AdminClient(self.config | {"log_level": 0})  # it may outlive its broker
        self._prefix = f"test-{uuid.uuid4().hex[:8]}"

    def settings(self, **overrides):
        """Settings with a group and topics of their own. The topics do not exist yet."""
        name = f"{self._prefix}-{uuid.uuid4().hex[:6]}"
        own = {f"{role}_topic": f"{name}-{role}" for role in ("samples", "state", "alerts", "dead_letter")}
        own |= {"bootstrap_servers": self.bootstrap, "group_id": name, "broker_timeout_s": 60}
        own |= {"http_host": "127.0.0.1", "http_port": 0, "commit_interval_ms": 100}
        return Settings(**own | overrides)

    def fresh(self, partitions=2, **overrides):
        """The same, with the four topics created."""
        settings = self.settings(**overrides)
        self.create_topic(settings.state_topic, partitions, {"cleanup.policy": "compact"})
        self.create_topic(settings.samples_topic, partitions)
        self.create_topic(settings.alerts_topic)
        self.create_topic(settings.dead_letter_topic)
        return settings

    def create_topic(self, topic, partitions=1, config=None):
        self.admin.create_topics([NewTopic(topic, partitions, config=config or {})])[topic].result(DEADLINE_S)
        wait_for(lambda: self._is_served(topic), f"the leaders of {topic}")

    def delete_own_topics(self):
        own = [t for t in self.admin.list_topics(timeout=DEADLINE_S).topics if t.startswith(self._prefix)]
        for deleted in self.admin.delete_topics(own).values() if own else ():
            deleted.exception(DEADLINE_S)

    def partitions(self, topic):
        return sorted(self.admin.list_topics(topic, timeout=DEADLINE_S).topics[topic].partitions)

    def end_offsets(self, topic):
        """By partition, open transactions included."""
        wanted = {TopicPartition(topic, p): OffsetSpec.latest() for p in self.partitions(topic)}
        found = self.admin.list_offsets(wanted) if wanted else {}
        return {place.partition: end.result(DEADLINE_S).offset for place, end in found.items()}

    def send(self, topic, records):
        """Each record is a value, or a dict of `Producer.produce`'s arguments."""
        failures = []
        producer = Producer(
            self.config
            | {"enable.idempotence": True, "partitioner": "murmur2_random", "message.max.bytes": 2**24}
            | {"on_delivery": lambda error, _: failures.append(error), "delivery.report.only.error": True}
        )
        producer.list_topics(topic, DEADLINE_S)  # or the client takes a second to look it up
        for record in records:
            if len(producer) > 50_000:
                producer.flush(DEADLINE_S)
            producer.produce(topic, **(record if isinstance(record, dict) else {"value": record}))
        assert producer.flush(DEADLINE_S) == 0
        assert not failures

    def read(self, topic, isolation="read_committed"):
        """The messages readable now, by partition and offset."""
        unread = set(self.partitions(topic))
        consumer = self._consumer(
            "reader", {"isolation.level": isolation, "enable.partition.eof": True, "fetch.wait.max.ms": 10}
        )
        messages = []

        def drained():
            while unread and (batch := consumer.consume(10_000, 0.05)):
                for message in batch:
                    if not message.error():
                        messages.append(message)
                    elif message.error().code() == KafkaError._PARTITION_EOF:
                        unread.discard(message.partition())
            return not unread

        try:
            consumer.assign([TopicPartition(topic, p, -2) for p in unread])
            wait_for(drained, f"the end of {topic}")
        finally:
            consumer.close()
        return sorted(messages, key=lambda message: (message.partition(), message.offset()))

    def alerts(self, settings):
        return [json.loads(message.value()) for message in self.read(settings.alerts_topic)]

    def committed(self, group, topic):
        """The group's offsets by partition; 0 where it has none."""
        consumer = self._consumer(group)
        places = [TopicPartition(topic, p) for p in self.partitions(topic)]

        def answer():
            try:
                return consumer.committed(places, DEADLINE_S)
            except KafkaException as failure:  # a broker that has just started is not the coordinator yet
                if failure.args[0].code() != KafkaError.NOT_COORDINATOR:
                    raise

        try:
            return {p.partition: max(p.offset, 0) for p in wait_for(answer, "the group's coordinator")}
        finally:
            consumer.close()

    def members_with_partitions(self, group):
        try:
            members = self.admin.describe_consumer_groups([group])[group].result(DEADLINE_S).members
        except KafkaException:  # nobody has joined yet
            return 0
        return sum(bool(member.assignment and member.assignment.topic_partitions) for member in members)

    def wait_until_processed(self, settings, *workers):
        """Waits until all that is in the samples topic now is committed. Fails if one of `workers` exits."""
        ends = self.end_offsets(settings.samples_topic)

        def processed():
            for worker in workers:
                worker.assert_running()
            offsets = self.committed(settings.group_id, settings.samples_topic)
            return all(offsets[partition] >= end for partition, end in ends.items())

        wait_for(processed, f"the workers to reach {ends}")
        # A transaction's markers reach its partitions one by one, and the offsets' may come first.
        for topic in (settings.alerts_topic, settings.dead_letter_topic, settings.state_topic):
            self._wait_until_stable(topic)

    def _wait_until_stable(self, topic):
        ends = self.end_offsets(topic)
        consumer = self._consumer("reader")

        def stable_end(partition):
            return consumer.get_watermark_offsets(TopicPartition(topic, partition), DEADLINE_S)[1]

        try:
            wait_for(lambda: all(stable_end(p) >= end for p, end in ends.items()), f"{topic}'s transactions")
        finally:
            consumer.close()

    def _consumer(self, group, config=None):
        return Consumer(self.config | {"group.id": group, "enable.auto.commit": False} | (config or {}))

    def _is_served(self, topic):
        try:
            return bool(self.end_offsets(topic))
        except KafkaException:
            return False
