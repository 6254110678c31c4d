"""Keeps samples flowing while faults strike."""

import itertools
import threading

from confluent_kafka import Producer

from tests.integration.waiting import DEADLINE_S

_TICK_S = 0.05


class Feeder:
    """A context manager that sends `rate` records a second, except while `pause` is held."""

    def __init__(self, kafka, topic, records, rate):
        self.sent = 0
        self._topic, self._records, self._each_tick = topic, records, int(rate * _TICK_S)
        self._failures = []
        self._producer = Producer(
            kafka.config
            | {"enable.idempotence": True, "partitioner": "murmur2_random", "log_level": 0}
            | {
                "on_delivery": lambda error, _: self._failures.append(error),
                "delivery.report.only.error": True,
            }
        )
        self._done, self.pause = threading.Event(), threading.Lock()
        self._thread = threading.Thread(target=self._run, daemon=True)

    def __enter__(self):
        self._thread.start()
        return self

    def __exit__(self, *_):
        self._done.set()
        self._thread.join()

    def finish(self, at_least):
        self._send(max(at_least - self.sent, 0))
        self.flush()

    def flush(self):
        assert self._producer.flush(DEADLINE_S) == 0
        assert not self._failures

    def _run(self):
        while not self._done.wait(_TICK_S):
            with self.pause:
                self._send(self._each_tick)

    def _send(self, count):
        for record in itertools.islice(self._records, count):
            if len(self._producer) > 50_000 and self._producer.flush(DEADLINE_S):
                raise AssertionError("the brokers take no more samples")
            self._producer.produce(**{"topic": self._topic} | record)
            self.sent += 1
        self._producer.poll(0)
