"""Backtests the samples topic. It joins no group, commits nothing and produces nothing."""

from worker.backtest.baselines import BaselineDetectors
from worker.backtest.bounds import Bound
from worker.backtest.plan import Plan, Stages
from worker.backtest.reference import read_training_set
from worker.backtest.replayer import Replayer
from worker.backtest.result import Result
from worker.backtest.topic_history import TopicHistory
from worker.backtest.topic_range import TopicRange
from worker.backtest.truth import KnownChange
from worker.errors import UserError
from worker.records.record import headers_of
from worker.wire.control import is_control


def backtest_topic(plan: Plan, stages: Stages) -> Result:
    if isinstance(plan.truth, str):
        raise UserError(f"--truth is {plan.truth!r}: a topic has no columns, so give offsets or times")
    if plan.reference is None and plan.label != "label":
        raise UserError("--label names a file's column: a topic takes --label-field")
    training = read_training_set(plan, None)
    span = TopicRange(plan)
    changes = {bound.text: _change(bound, span) for bound in plan.truth}
    replayers = [Replayer(plan, arl0, training, stages) for arl0 in plan.arl0s]
    with stages("Replaying") as progress:
        report = span.reporter(progress)
        for partition, records in span.read(span.partitions):
            taken = [r for r in records if not is_control(headers_of(r))] if plan.skip_controls else records
            for replayer in replayers:
                replayer.add_records(partition, taken)
            report(partition, records[-1].offset())
    replayers[0].check_times("the records have no time")
    baselines = BaselineDetectors(plan, training) if plan.compare else None
    if baselines:
        with stages("Replaying for the other detectors") as progress:
            for chunk in TopicHistory(span, plan).batches(progress):
                baselines.add(chunk)
    late = [
        f"--truth {text} is past the range, and is not scored" for text, c in changes.items() if not c.starts
    ]
    return Result(
        plan=plan,
        source=f"topic {plan.settings.samples_topic}",
        is_topic=True,
        features=None,
        notices=[*span.notices(), *training.notices, *late],
        skipped=replayers[0].skipped(),
        misconfigurations=replayers[0].misconfigurations(),
        changes=sorted((c for c in changes.values() if c.starts), key=lambda c: min(c.starts.values())),
        replays=[replayer.result(baselines) for replayer in replayers],
    )


def _change(bound: Bound, span: TopicRange) -> KnownChange:
    name = bound.text if bound.offset is None else f"offset {bound.offset:,}"
    return KnownChange(
        name, {p: offset for p, offset in span.offsets_of(bound).items() if offset < span.ends[p]}
    )
