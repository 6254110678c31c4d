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
from worker.records.record import RecordLike, headers_of, is_control
from worker.wire.outcomes import OUTCOMES_KEY

# Outcome records lag a little behind their samples. Fewer than this share of them deserves a notice.
_ENOUGH_OUTCOMES = 0.9


def backtest_topic(plan: Plan, stages: Stages) -> Result:
    if isinstance(plan.truth, str):
        raise UserError(f"--truth is {plan.truth!r}: a topic has no columns, so give offsets or times")
    training = read_training_set(plan, None)
    span = TopicRange(plan)
    changes = {bound.text: _change(bound, span) for bound in plan.truth}
    replayers = [Replayer(plan, arl0, training, stages) for arl0 in plan.arl0s]
    is_filtered = plan.skip_controls or plan.has_time_range
    with stages("Replaying") as progress:
        report = span.reporter(progress)
        for partition, records in span.read(span.partitions):
            taken = [record for record in records if _is_replayed(record, plan)] if is_filtered else records
            for replayer in replayers:
                replayer.add_records(partition, taken)
            report(partition, records[-1].offset())
    replayers[0].check_times("the records have no time")
    outcome_notices = _watch_model(plan, span, replayers, stages)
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
        paths=training.paths,
        features=None,
        fields=[],
        notices=[*span.notices(), *training.notices, *outcome_notices, *late],
        skipped=replayers[0].skipped(),
        misconfigurations=replayers[0].misconfigurations(),
        changes=sorted((c for c in changes.values() if c.starts), key=lambda c: min(c.starts.values())),
        replays=[replayer.result(baselines) for replayer in replayers],
    )


def _is_replayed(record: RecordLike, plan: Plan) -> bool:
    if not is_control(headers_of(record)):
        return True
    # An outcome record holds many samples, so it cannot be cut at a time. Those outcomes are derived instead.
    return not (plan.has_time_range if record.key() == OUTCOMES_KEY else plan.skip_controls)


def _watch_model(plan: Plan, span: TopicRange, replayers: list[Replayer], stages: Stages) -> list[str]:
    """Runs the model monitor on the samples if the replay had no outcome records. Returns any notice."""
    if not plan.watches_model:
        return []
    if status := replayers[0].model_status:
        covered, labelled = status.samples - status.unlabelled, replayers[0].labelled_samples
        if covered >= _ENOUGH_OUTCOMES * labelled:
            return []
        return [
            f"the outcome records cover only {covered:,} of the {labelled:,} samples; "
            "with a time for --from or --to, the model is watched over all samples in the range"
        ]
    with stages("Replaying for the model monitor") as progress:
        for outcomes in TopicHistory(span, plan).outcomes(progress):
            for replayer in replayers:
                replayer.add_outcomes(outcomes)
    if plan.has_time_range or not plan.settings.model.is_enabled:
        return []
    return [
        "the topic has no outcome records, so the outcomes were derived from its samples; the workers raise "
        "budget and shares alerts only once `cdm ingest` or `cdm produce` writes those records"
    ]


def _change(bound: Bound, span: TopicRange) -> KnownChange:
    name = bound.text if bound.offset is None else f"offset {bound.offset:,}"
    return KnownChange(
        name, {p: offset for p, offset in span.offsets_of(bound).items() if offset < span.ends[p]}
    )
