"""Takes a group from an earlier release to today's workers and back, a worker at a time, while samples flow.

A second group reads the same topic on the earlier release alone. Both must raise the same alerts, in every
field that the earlier release has, except for the results that have been corrected since:

- the estimate of what moved, and the warnings. The report says how often the two agree on those.
- the error rates, which are now left out where they rest on too few predictions.
- with a window, the onset, and the reference that follows an alert. So there only each class's first alert
  and its count of samples must agree.
"""

import json

import numpy as np

from cdm.samples import LabelColumn, Outcomes
from tests.integration.clients.streams import gaussian, write_table
from tests.integration.compat.release import release
from tests.integration.in_process import invoke
from tests.integration.waiting import wait_for
from worker.settings import Settings
from worker.wire.outcomes import OUTCOME_HEADERS, OUTCOMES_KEY, encode_outcomes
from worker.wire.samples import encode_packed, encode_sample

UPGRADES = [
    (1, {"arl0": 2000}),
    (1, {"arl0": 2000, "detector": "combined", "stride": "auto", "after_drift": "hold"}),
    (2, {"arl0": 2000, "detector": "ranks", "prediction_field": "p"}),
    (2, {"arl0": 2000, "detector": "ranks", "prediction_field": "p", "window": 500, "min_shift": 0.3}),
]
STAGES = [("old",), ("old", "new"), ("new",), ("new", "old"), ("old",)]
PARTITIONS = 4
_ROWS_A_STAGE = 450
_CORRECTED = ("features", "warnings", "error_before", "error_after")
_CORRECTED_WITH_A_WINDOW = ("since_offset", "since_samples")


def run_upgrade(kafka, cdm, old_release, method):
    settings = kafka.fresh(PARTITIONS, **method)
    releases, workers, raised = {"old": release(old_release), "new": {}}, {}, []
    for number, stage in enumerate(STAGES):
        # Sent first, so that partitions change hands with samples still to come and under way.
        kafka.send(settings.samples_topic, _samples(number, 0))
        _run_only(stage, workers, lambda name: cdm.worker(settings, releases[name]))
        wait_for(lambda: kafka.members_with_partitions(settings.group_id) == len(workers), "a share for each")
        # Today's commands steer the earlier release's workers, and the reverse.
        _steer(cdm, settings, number, releases["new" if stage[-1] == "old" else "old"])
        kafka.send(settings.samples_topic, _samples(number, 1))
        kafka.wait_until_processed(settings, *workers.values())
        raised.append(len(kafka.alerts(settings)) - sum(raised))
    _run_only((), workers, None)
    # With a window, the first stage ends in the middle of one, so that today's workers have to finish it.
    has_window = "window" in method
    assert all(raised[has_window:]), f"a stage raised no alert, and so shows nothing: {raised}"

    witness = kafka.fresh(PARTITIONS, **method).model_copy(update={"samples_topic": settings.samples_topic})
    worker = cdm.worker(witness, releases["old"])
    kafka.wait_until_processed(witness, worker)
    assert worker.stop() == 0, str(worker)

    alerts, expected = (_comparable(kafka.alerts(each), has_window) for each in (settings, witness))
    _assert_same(_findings(alerts), _findings(expected), "alerts")
    _assert_same(_refused(kafka, settings), _refused(kafka, witness), "dead letters")
    monitors = _monitors(_run(cdm, releases["old"], witness, "status", "--json").json(), has_window)
    for name, env in releases.items():  # each release reads what the two have written
        found = _run(cdm, env, settings, "status", "--json").json()
        _assert_same(_monitors(found, has_window), monitors, f"the {name} `cdm status`")
        found = _run(cdm, env, settings, "alerts", "--no-follow", "--json").json()
        _assert_same(
            _findings(_comparable(found, has_window)), _findings(expected), f"the {name} `cdm alerts`"
        )
    pairs = list(zip(alerts, expected, strict=True))
    first = sum(_first_feature(new) == _first_feature(old) for new, old in pairs)
    warnings = sum(new["warnings"] == old["warnings"] for new, old in pairs)
    return (
        f"{' + '.join(map(str, raised))} alerts by stage; the same {len(alerts)}, dead letters and status; "
        f"the same first feature in {first}, and warnings in {warnings}"
    )


def run_model_rollback(kafka, cdm):
    """Release 2 refuses the model monitor's state, and takes the partition back once that is turned off."""
    settings = kafka.fresh(1)
    with_budget = Settings(**settings.model_dump(exclude_unset=True), error_target=0.1, error_budget=20)
    labels, predictions = LabelColumn.of(["a"] * 30), LabelColumn.of(["b"] * 30)
    [value] = encode_outcomes(Outcomes(labels=labels, predictions=predictions, positions=np.arange(30)))
    kafka.send(settings.samples_topic, [{"key": OUTCOMES_KEY, "value": value, "headers": OUTCOME_HEADERS}])

    def process(settings, env):
        kafka.send(settings.samples_topic, [encode_packed("a", gaussian("a", 100)[1])])
        worker = cdm.worker(settings, env)
        kafka.wait_until_processed(settings, worker)
        assert worker.stop() == 0, str(worker)

    process(with_budget, {})
    assert "format version 3" in cdm.run("worker", settings=settings, env=release(2), status=1).stderr
    [alert] = _run(cdm, release(2), settings, "alerts", "--no-follow", "--json").json()
    process(settings, {})
    process(settings, release(2))
    [row] = _run(cdm, release(2), settings, "status", "--json").json()
    assert (alert["detector"], row["seen"]) == ("budget", 300), (alert, row)
    return "it reads a budget alert, and takes the classes back once the budget is turned off"


def _run(cdm, env, settings, *command):
    """Today's commands, which have no `env`, run in this process."""
    return cdm.run(*command, settings=settings, env=env) if env else invoke(*command, settings=settings)


def _run_only(names, workers, start):
    for name in set(workers) - set(names):
        worker = workers.pop(name)
        assert worker.stop() == 0, str(worker)
    workers |= {name: start(name) for name in names if name not in workers}


def _samples(stage, half):
    """Each form of record that release 1 reads. The mean moves in the middle of every stage."""
    random = np.random.default_rng([stage, half])

    def rows():
        return random.standard_normal((_ROWS_A_STAGE, 3)) + 3 * (stage + half)

    values = [(f"list {i % 2}", encode_sample(f"list {i % 2}", x)) for i, x in enumerate(rows().tolist())]
    for x, y, z in rows().tolist():
        features = {"x": x, "sometimes": y if random.random() < 0.9 else None, "sign": "+-"[z % 2 > 1]}
        values.append(("named", encode_sample("named", features, as_json=True)))
    values += [("packed", encode_packed("packed", part, dtype="float32")) for part in np.split(rows(), 10)]
    for label in "ab":
        for x, y, z in rows().tolist():
            prediction = {"p": label if random.random() < 0.9 else "other"}
            values.append((label, encode_sample(label, {"f0": x, "f1": y, "f2": z}, others=prediction)))
    # One class is still settling its shape at every hand-over, and one is still learning.
    values += [("rare", encode_sample("rare", [1.0])), ("slow", encode_packed("slow", rows()[:20]))]
    values += [("junk", b"\xc1"), ("list 0", encode_sample("list 0", [1.0]))]
    return [{"key": label, "value": value} for label, value in values]


def _steer(cdm, settings, stage, env):
    labels, rows = gaussian("a", 400, seed=stage)
    labels[300:] = ["b"] * 100  # a fitted model, and rows to top up
    _run(cdm, env, settings, "reference", "push", write_table(cdm.folder / "training.csv", labels, rows))
    _run(cdm, env, settings, "reset", "packed")
    # No release may obey this. Only release 1 makes a dead letter of it.
    invoke("reset", "named", "--group", "others", settings=settings)


def _comparable(alerts, has_window):
    if has_window:
        alerts = [alert | dict.fromkeys(_CORRECTED_WITH_A_WINDOW) for alert in alerts if alert["epoch"] == 0]
    return sorted(alerts, key=lambda alert: (alert["partition"], alert["offset"], alert["row"]))


def _first_feature(alert):
    return [change["name"] for change in alert["features"][:1]]


def _findings(alerts):
    return [{name: value for name, value in alert.items() if name not in _CORRECTED} for alert in alerts]


def _monitors(rows, has_window):
    """Without the warnings, since today's are more, and are worded differently."""
    if has_window:
        return [{name: row[name] for name in ("label", "partition", "seen", "last_seen")} for row in rows]
    return [{name: value for name, value in row.items() if not name.startswith("warning")} for row in rows]


def _refused(kafka, settings):
    letters = (json.loads(message.value()) for message in kafka.read(settings.dead_letter_topic))
    found = (
        (letter["partition"], letter["offset"], letter["reason"], letter["detail"]) for letter in letters
    )
    return sorted(place for *place, detail in found if "control records of version 1 only" not in detail)


def _assert_same(ours, earlier, what):
    assert len(ours) == len(earlier) > 0, f"{what}: {len(ours)}, where the earlier release has {len(earlier)}"
    for new, old in zip(ours, earlier, strict=True):
        known = {name: new.get(name) for name in old} if isinstance(old, dict) else new
        assert known == old, f"{what}:\n{new}\nwhere the earlier release has\n{old}"
