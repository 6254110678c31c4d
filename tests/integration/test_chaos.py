"""The fault run, short and on one broker. `make chaos` runs the long one, on three."""

from tests.integration.chaos.run import fault_run
from tests.integration.conftest import own_broker
from tests.integration.kafka import Kafka

KILL_AFTER_AN_ALERT = ("kill", "alert written")


def test_faults_change_no_alert_dead_letter_or_state(cdm):
    faults = [
        KILL_AFTER_AN_ALERT,
        ("freeze", "all written"),
        ("kill_ingest", "offsets sent"),
        ("restart_broker",),
        ("kill", "commit sent"),
        ("scale_down",),
    ]
    with own_broker() as cluster:
        verdict = fault_run(
            cdm,
            Kafka(cluster.bootstrap),
            faults,
            cluster=cluster,
            detector="combined",
            stride="auto",
            ingest="pack",
        )
    assert verdict.problems == []
    assert verdict.alerts > verdict.model_alerts > 0
    assert verdict.dead_letters > 0


def test_without_transactions_the_run_fails(cdm, kafka):
    verdict = fault_run(cdm, kafka, [KILL_AFTER_AN_ALERT], flags=["--without-transactions"])
    assert any(problem.endswith("alerts doubled") for problem in verdict.problems)
