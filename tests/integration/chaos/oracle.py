"""What an undisturbed offline run makes of the samples topic, set against what the workers left in Kafka."""

import collections
import dataclasses
from concurrent.futures import ThreadPoolExecutor

from worker.processor import Processor
from worker.state import StateDecoder, snapshot
from worker.wire.alerts import encode_alert
from worker.wire.dead_letters import encode_dead_letter


@dataclasses.dataclass
class Verdict:
    samples: int
    alerts: int
    dead_letters: int
    problems: list[str]
    longest_stall: float = 0
    model_alerts: int = 0


def judge(kafka, settings, samples=None):
    """`samples` stands in for the samples topic's messages, where some have since been deleted."""
    topics = (settings.samples_topic, settings.state_topic, settings.alerts_topic, settings.dead_letter_topic)
    with ThreadPoolExecutor(len(topics)) as pool:
        kept, state, written_alerts, written_letters = pool.map(kafka.read, topics)
    samples = samples or kept
    alerts, letters, problems, count, model_alerts = [], [], [], 0, 0
    for partition in kafka.partitions(settings.samples_topic):
        offline = Processor(settings, partition)
        if own := [message for message in samples if message.partition() == partition]:
            output = offline.process(own)
            model_alerts += sum(alert.kind in ("budget", "shares") for alert in output.alerts)
            alerts += map(encode_alert, output.alerts)
            letters += map(encode_dead_letter, output.dead_letters)
        count += offline.counts.samples
        if snapshot(restored(settings, partition, state)) != snapshot(offline):
            problems.append(f"the final state of partition {partition} differs")
    problems += _differences("alerts", alerts, written_alerts)
    problems += _differences("dead letters", letters, written_letters)
    return Verdict(count, len(alerts), len(letters), problems, model_alerts=model_alerts)


def restored(settings, partition, state):
    """The processor that the state topic's messages describe."""
    restorer = StateDecoder(settings, partition)
    for message in state:
        if message.partition() == partition:
            restorer.add(message.key(), message.value())
    return restorer.finish("source").processor


def _differences(what, expected, messages):
    wanted, found = collections.Counter(expected), collections.Counter(m.value() for m in messages)
    surplus = found - wanted
    counts = {
        "lost": (wanted - found).total(),
        "doubled": sum(times for value, times in surplus.items() if value in wanted),
        "made up": sum(times for value, times in surplus.items() if value not in wanted),
    }
    return [f"{count} {what} {fate}" for fate, count in counts.items() if count]
