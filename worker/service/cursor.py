"""Pauses and seeks the consumer's partitions, avoiding the cases in which librdkafka loses its position."""

import contextlib

from confluent_kafka import OFFSET_INVALID, Consumer, KafkaError, KafkaException, TopicPartition

from worker.kafka.deadlines import call

_WAKE_S = 2


class Cursor:
    def __init__(self, consumer: Consumer, topic: str) -> None:
        self._consumer, self._topic = consumer, topic
        self._paused: set[int] = set()

    def place(self, partition: int, offset: int = OFFSET_INVALID) -> TopicPartition:
        return TopicPartition(self._topic, partition, offset)

    def assign_paused(self, partitions: list[int]) -> None:
        """Assigns the partitions so that nothing is fetched from them until `seek`.

        Offset 0 is a placeholder. "The end" or "the beginning" would make the client ask the broker, and jump
        there if the answer came after the seek. Offset 0 is usually out of range, so the pause must precede
        the assignment, which works only after a call such as `position` has named the partition.
        """
        places = [self.place(partition, 0) for partition in partitions]
        if places:
            self._consumer.position(places)
            self.pause(partitions)
        self._consumer.incremental_assign(places)

    def pause(self, partitions: list[int]) -> None:
        self._consumer.pause([self.place(partition) for partition in partitions])
        self._paused.update(partitions)

    def seek(self, partition: int, offset: int) -> bool:
        """Seeks and resumes. Returns False if the partition's fetcher is not yet started, or is stopping."""
        try:
            self._consumer.seek(self.place(partition, offset))
        except KafkaException as failure:
            if failure.args[0].code() in (KafkaError._STATE, KafkaError._PREV_IN_PROGRESS):
                return False
            raise
        if partition in self._paused:
            self._paused.remove(partition)
            self._consumer.resume([self.place(partition)])
        return True

    def wake(self, partition: int) -> None:
        """Sends the broker a request, because an idle client otherwise notices a seek a second late."""
        with contextlib.suppress(KafkaException):
            ask = self._consumer.get_watermark_offsets
            call(f"the leader of partition {partition}", _WAKE_S, ask, self.place(partition), _WAKE_S)

    def positions(self, partitions: list[int]) -> dict[int, int]:
        """For each partition, the offset after the last record or transaction marker that was polled."""
        places = self._consumer.position([self.place(partition) for partition in partitions])
        return {place.partition: place.offset for place in places}
