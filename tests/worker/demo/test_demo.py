import re

import pytest

from tests.integration.clients.streams import gaussian, write_table
from tests.integration.in_process import invoke
from tests.integration.processes import Cdm


@pytest.mark.parametrize("detector", ["qt-ewma", "ranks"])
def test_the_demo_shows_a_break_a_drift_and_a_spent_budget_whatever_kafka_is_configured(tmp_path, detector):
    with Cdm(tmp_path) as cdm:
        demo = cdm.run(
            "demo",
            "--detector",
            detector,
            env={"CDM_KAFKA_SECURITY_PROTOCOL": "SASL_SSL", "CDM_FEATURES": "a,b"},
        )
    alerts = re.findall(r"^([A-Z]{5,6} .*) at .*\n  (.*)\n\n", demo.stdout, re.MULTILINE)
    headings, summaries = zip(*alerts, strict=True)
    assert headings == ("BREAK in class compressor", "DRIFT in class pump", "BUDGET spent by model v2")
    assert all(
        word in summary for word, summary in zip(("pressure", "vibration", "v2"), summaries, strict=True)
    )
    assert "3 alerts in" in demo.stdout
    assert not demo.stderr


def test_files_larger_than_the_embedded_broker_holds_give_the_backtests_alerts(tmp_path):
    labels, rows = gaussian(["a", "b", "c", ""], 6000, shifted="b", after=5000, width=40)
    assert rows.nbytes > 7 * 2**20
    tables = [
        write_table(tmp_path / f"{at}.csv", labels[at:][:12_000], rows[at:][:12_000]) for at in (0, 12_000)
    ]
    expected = invoke("backtest", *tables, "--arl0", 1000, "--json").json()
    alerts = invoke("demo", *tables, "--arl0", 1000, "--json").json()
    assert len(expected) > 5
    untimed = dict.fromkeys(("timestamp", "since_timestamp", "summary"))  # the demo's records have times
    assert [alert | untimed for alert in alerts] == [alert | untimed for alert in expected]


def test_the_built_in_stream_obeys_a_setting_and_refuses_an_option_for_tables():
    alerts = invoke("demo", "--detector", "ranks", "--breaks", "false", "--window", "7d", "--json").json()
    assert [alert["kind"] for alert in alerts] == ["drift", "budget"]
    assert "--ignore describes a table" in invoke("demo", "--ignore", "pressure", status=1).stderr


def test_a_fault_in_the_file_ends_the_demo_with_its_cause(tmp_path):
    table = write_table(tmp_path / "t.csv", ["x" * 300], [[1.0]])
    assert "the limit is 256" in invoke("demo", table, status=1).stderr
