"""One fault run, from empty topics to the verdict."""

import dataclasses
import random
import time

from tests.integration.chaos.faults import PARTITIONS, Fleet
from tests.integration.chaos.feeder import Feeder
from tests.integration.chaos.ingesting import Ingesting
from tests.integration.chaos.oracle import judge
from tests.integration.chaos.stalls import Stalls, commits
from tests.integration.chaos.stream import QUICK, records
from tests.integration.kafka import Kafka
from tests.integration.waiting import wait_for
from worker.ingest.timeline import load_kernels
from worker.processor import Processor, prepare_thresholds
from worker.records.record import Record

CLASSES = 50
# A sixth of the predictions are wrong, so the budget is spent again and again.
MODEL = {"prediction_field": "prediction", "error_target": 0.1, "error_budget": 100, "share_change": 1.2}


def short_timeouts(protocol="classic"):
    """Client properties under which a dead worker is soon noticed."""
    session = {"session.timeout.ms": "2000", "heartbeat.interval.ms": "200"} if protocol == "classic" else {}
    return {"group.protocol": protocol, "transaction.timeout.ms": "4000"} | session


def _compile_kernels(settings, period):
    """Once, into the cache. Workers that each did it would pass for stalled."""
    prepare_thresholds(settings)
    load_kernels()
    stream = records(classes=1, period=period, predictions=settings.prediction_field is not None)
    some = zip(range(3 * period), stream, strict=False)
    Processor(settings, 0).process([Record(each["value"], offset=n, timestamp=1000 * n) for n, each in some])


def fault_run(
    cdm,
    kafka,
    faults,
    *,
    cluster=None,
    seed=0,
    samples=0,
    protocol="classic",
    flags=(),
    rate=2000,
    ingest=None,
    **method,
):
    """The seed fixes the stream, the victims and the pauses; the machine's timing does the rest.

    `ingest` is "copy" or "pack" to put `cdm ingest` and the model monitor in the path.
    """
    method |= MODEL if ingest else {}
    settings = kafka.fresh(PARTITIONS, kafka=short_timeouts(protocol), **QUICK | method)
    rng = random.Random(seed)
    # A change must outlast both a reference and a confirmation.
    period = 1000 if settings.method.confirms else 400
    stream = records(seed, CLASSES, period=period, predictions=settings.prediction_field is not None)
    _compile_kernels(settings, period)
    ingesting = Ingesting(cdm, kafka, settings, pack=ingest == "pack") if ingest else None
    with Feeder(
        kafka, settings.samples_topic, ingesting.routed(stream) if ingest else stream, rate
    ) as feeder:
        fleet = Fleet(cdm, kafka, settings, cluster, feeder, rng, flags, ingesting)
        wait_for(lambda: all(map(commits, fleet.workers)), "every worker's first commit")
        with Stalls(fleet.live) as stalls:
            for number, (name, *arguments) in enumerate(faults, 1):
                time.sleep(rng.random() / 2)
                print(time.strftime("%T"), f"fault {number} of {len(faults)}:", name, *arguments, flush=True)
                getattr(fleet, name)(*arguments)
                # Otherwise the next fault strikes while the workers recover from this one.
                if rng.random() < 0.5 or number == len(faults):
                    fleet.wait_for_progress()
                assert not stalls.problems(), stalls.problems()[0]
    feeder.finish(at_least=int(1.01 * samples))  # a few records are not samples
    fleet.wait_for_progress()
    kafka = Kafka(kafka.bootstrap)  # whose client has seen no broker leave
    kafka.wait_until_processed(settings, *fleet.workers)
    verdict = judge(kafka, settings)
    problems = verdict.problems + stalls.problems() + (ingesting.problems(kafka) if ingest else [])
    return dataclasses.replace(verdict, problems=problems, longest_stall=stalls.longest)
