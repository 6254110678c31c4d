"""Producers that let a test act between the steps of a commit. The product has no such hooks."""

from confluent_kafka import KafkaError, KafkaException, Producer

STEPS = ("begun", "alert written", "all written", "offsets sent", "commit sent", "committed")


def hooked(base, settings, wanted, act):
    """A subclass of `base` that calls `act(step)` at each step for which `wanted(step)` is true."""

    class Hooked(base):
        def begin_transaction(self):
            super().begin_transaction()
            self._at("begun")

        def produce(self, topic, *arguments, **options):
            super().produce(topic, *arguments, **options)
            if topic == settings.alerts_topic:
                self._at("alert written", flush=True)

        def send_offsets_to_transaction(self, *arguments):
            self._at("all written", flush=True)
            super().send_offsets_to_transaction(*arguments)
            self._at("offsets sent")

        def commit_transaction(self, timeout):
            if wanted("commit sent"):
                self.flush(timeout)
                try:
                    super().commit_transaction(0.001)
                finally:
                    act("commit sent")
            else:
                super().commit_transaction(timeout)
            self._at("committed")

        def _at(self, step, flush=False):
            if wanted(step):
                if flush:
                    self.flush(30)
                act(step)

    return Hooked


def without_transactions(consumers):
    """At least once, as a plain consumer does it: write, flush, commit the offsets of `consumers[-1]`."""

    class Plain(Producer):
        def __init__(self, config):
            super().__init__({name: value for name, value in config.items() if "transaction" not in name})

        def init_transactions(self, *_):
            pass

        begin_transaction = abort_transaction = init_transactions

        def send_offsets_to_transaction(self, offsets, *_):
            self.offsets = offsets

        def commit_transaction(self, _):
            self.flush()
            try:
                consumers[-1].commit(offsets=self.offsets, asynchronous=False)
            except KafkaException as failure:
                raise KafkaException(KafkaError(failure.args[0].code(), txn_requires_abort=True)) from None

    return Plain
