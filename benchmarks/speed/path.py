"""The whole path: flat JSON keyed by request, through ingest and a worker with `ranks` and a window."""

from typing import Any

from benchmarks.speed import records
from benchmarks.speed.figures import cost_cells, rounded, summarised, table, verdict
from benchmarks.speed.rig import Rig

_SETTINGS = records.FLAT | records.WINDOWED | {"prediction_field": "p"}
_MODEL = {"error_target": 0.2, "error_budget": 300, "share_change": 2}
_WAYS: dict[str, tuple[list[str], dict[str, Any]]] = {
    "`cdm ingest`": ([], {}),
    "`cdm ingest`, with outcomes": ([], _MODEL),
    "`cdm ingest --pack`": (["--pack"], {}),
    "`cdm ingest --pack`, with outcomes": (["--pack"], _MODEL),
}


def _one_round(rig: Rig, topic: str, count: int) -> dict[str, float]:
    costs = {work: rig.bare_cost(topic, work) for work in ("read", "copy")}
    for title, (flags, model) in _WAYS.items():
        settings = rig.settings(**_SETTINGS, **model)
        ingest = rig.cdm.start("ingest", "--topic", topic, *flags, settings=settings)
        costs[f"{title} ingest"] = rig.cost(ingest, settings, topic, group=f"{settings.group_id}.ingest")
        rig.stop(ingest, settings)
        worker = rig.cdm.worker(settings)
        costs[f"{title} worker"] = rig.cost(worker, settings, settings.samples_topic, samples=count)
        rig.stop(worker, settings)
        rig.kafka.admin.delete_topics([settings.samples_topic])[settings.samples_topic].result()
    return costs


def run(rig: Rig, count: int, rounds: int) -> None:
    topic = rig.topic_of(records.requests(count))
    cost = summarised([_one_round(rig, topic, count) for _ in range(rounds)])
    ingest, worker = ({title: cost[f"{title} {part}"] for title in _WAYS} for part in ("ingest", "worker"))
    both = {title: ingest[title] + worker[title] for title in _WAYS}
    table(
        ["", "Ingest, a record", "Records a second", "Worker, a record", "Both, over a bare consumer"],
        *(
            [
                title,
                *cost_cells(ingest[title]),
                cost_cells(worker[title])[0],
                rounded(both[title] / cost["read"]),
            ]
            for title in _WAYS
        ),
        ["a bare consumer", *cost_cells(cost["read"]), "", "1.0"],
        [
            "a bare copy loop, with transactions",
            *cost_cells(cost["copy"]),
            "",
            rounded(cost["copy"] / cost["read"]),
        ],
    )
    plain, with_outcomes, packed, packed_with_outcomes = _WAYS
    verdict("ingest's cost over the bare copy loop", ingest[plain] / cost["copy"], at_most=1.5)
    verdict("ingest and worker over the bare consumer, packed", both[packed] / cost["read"], at_most=3)
    verdict("ingest and worker with outcomes over without", both[with_outcomes] / both[plain], at_most=1.1)
    verdict("the same, packed", both[packed_with_outcomes] / both[packed], at_most=1.1)
