"""`cdm ingest` in a fault run: an active process and a standby, their faults, and a check of their output."""

import collections
import json
import signal

from tests.integration.chaos.launcher import launch, set_trap, wait_for_victim
from tests.integration.chaos.questions import ask, end_offsets, has_passed
from tests.integration.waiting import wait_for
from worker.reading import BatchReader
from worker.wire.outcomes import OUTCOMES_KEY, decode_outcomes

PARTITIONS = 4


class Ingesting:
    def __init__(self, cdm, kafka, settings, *, pack):
        self.topic = f"{settings.group_id}-team"
        self._cdm, self._kafka, self._flags = cdm, kafka, ["--ingest", self.topic, *["--pack"] * pack]
        self._settings = settings.model_copy(update={"dead_letter_topic": f"{self.topic}-dead-letters"})
        self._group = f"{settings.group_id}.ingest"
        kafka.create_topic(self.topic, PARTITIONS)
        kafka.create_topic(self._settings.dead_letter_topic)
        self.processes = [self._launch(), self._launch()]

    def routed(self, records):
        """Sends the records to the team's topic, but for the resets and half of the bad records."""
        for number, record in enumerate(records):
            if "headers" in record or number % (2 * 499) == 498:
                yield record
            else:
                yield {"topic": self.topic, "key": f"request-{number}", "value": record["value"]}

    def kill(self, step):
        set_trap(self._cdm, f"ingest {step}", signal.SIGKILL)
        victim = wait_for_victim(self._cdm)
        assert victim.wait() == -signal.SIGKILL, str(victim)
        self.processes[self.processes.index(victim)] = self._launch()

    def freeze(self, step):
        """Until the standby has taken over."""
        set_trap(self._cdm, f"ingest {step}", signal.SIGSTOP)
        victim = wait_for_victim(self._cdm)
        self.wait_for_progress()
        victim.signal(signal.SIGCONT)

    def wait_for_progress(self):
        """Until all that is in the team's topic now has been copied."""

        def answer(question, *arguments):
            for process in self.processes:
                process.assert_running()
            return ask(self._kafka, question, *arguments)

        goals = wait_for(lambda: answer(end_offsets, self.topic, PARTITIONS), "the team's topic")
        wait_for(lambda: answer(has_passed, self._group, self.topic, goals), f"ingest to pass {goals}")

    def problems(self, kafka):
        """How the copies, outcomes and dead letters differ from an offline reading of the team's topic."""
        settings = self._settings
        source, written = kafka.read(self.topic), kafka.read(settings.samples_topic)
        sent, copied = (BatchReader(settings).read(messages) for messages in (source, written))
        copies, problems = _samples(copied), []
        if collections.Counter(_samples(sent)) != collections.Counter(copies):
            problems.append("ingest lost, doubled or changed samples")
        parts = [decode_outcomes(m.value(), m.offset()) for m in written if m.key() == OUTCOMES_KEY]
        outcomes = [one for part in parts for one in _outcomes(part)]
        if _by_class(outcomes) != _by_class([copy[:3] for copy in copies]):
            problems.append("the outcomes differ from the copies, or from their order")
        letters = [json.loads(message.value()) for message in kafka.read(settings.dead_letter_topic)]
        refused = sorted((record.partition(), record.offset()) for record, _ in sent.refused)
        if sorted((letter["partition"], letter["offset"]) for letter in letters) != refused:
            problems.append("ingest lost or doubled dead letters")
        return problems

    def _launch(self):
        return launch(self._cdm, self._settings, *self._flags)


def _outcomes(batch):
    return zip(batch.labels, batch.predictions, batch.times.tolist(), strict=True)


def _samples(buffer):
    return [
        (*outcome, row.tobytes())
        for batch in buffer.batches(buffer.shape(None))
        for outcome, row in zip(_outcomes(batch), batch.rows, strict=True)
    ]


def _by_class(outcomes):
    return sorted(outcomes, key=lambda outcome: outcome[0])  # stable, so each class keeps its order
