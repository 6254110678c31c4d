import re
import shutil
from pathlib import Path

import pytest
import yaml

from tests.deploy import queries
from tests.deploy.chart import CHART
from tests.deploy.tools import run


@pytest.fixture
def release(helm):
    return helm.render(prometheusRule={"enabled": True}, dashboard={"enabled": True})


@pytest.fixture
def full_release(helm):
    return helm.render("connected", fullnameOverride="")


def promtool(folder, rules, *arguments):
    (folder / "rules.yaml").write_text(yaml.safe_dump(rules))
    status, output = run("promtool", *arguments, cwd=folder)
    assert status == 0, output
    return output


def test_promtool_accepts_the_rules(full_release, tmp_path):
    rules = queries.rules(full_release)
    assert "25 rules found" in promtool(tmp_path, rules, "check", "rules", "rules.yaml")


def test_the_readme_explains_every_rule(full_release):
    names = {rule["alert"] for group in queries.rules(full_release)["groups"] for rule in group["rules"]}
    assert names == set(re.findall(r"`(Cdm\w+)`", (CHART / "README.md").read_text()))


def test_rules_fire_on_their_faults_and_not_otherwise(release, tmp_path):
    shutil.copy(Path(__file__).with_name("rule_cases.yaml"), tmp_path)
    assert "SUCCESS" in promtool(tmp_path, queries.rules(release), "test", "rules", "rule_cases.yaml")


def test_the_rules_of_ingest_and_retraining_fire_on_their_faults_and_not_otherwise(full_release, tmp_path):
    shutil.copy(Path(__file__).with_name("rule_cases_extras.yaml"), tmp_path)
    rules = queries.rules(full_release)
    assert "SUCCESS" in promtool(tmp_path, rules, "test", "rules", "rule_cases_extras.yaml")


def test_promtool_accepts_the_dashboards_queries(full_release, tmp_path):
    records = [
        {"record": f"query_{number}", "expr": queries.as_prometheus_gets_it(query, 300)}
        for number, query in enumerate(queries.dashboard_queries(full_release))
    ]
    group = {"groups": [{"name": "dashboard", "rules": records}]}
    assert f"{len(records)} rules found" in promtool(tmp_path, group, "check", "rules", "rules.yaml")


def test_the_dashboard_counts_each_alert_once_through_a_rollout(release, tmp_path):
    pods = {  # their counts, and when they started
        "old, and first seen now": ("500x3 501x3 stale", -9000),
        "counted before its first scrape": ("_x5 8 8 9 9 10 stale", 270),
        "started a bar before its first scrape": ("_x9 9x20", 400),
    }
    series = []
    for pod, (counts, started) in pods.items():
        labels = f'{{namespace="ml", job="drift-cdm", pod="{pod}"}}'
        starts = re.sub(r"(?<![x\d])\d+", str(started), counts)
        series.append({"series": f'cdm_alerts_by_kind_total{labels[:-1]}, kind="drift"}}', "values": counts})
        series.append({"series": f"process_start_time_seconds{labels}", "values": starts})
    (query,) = (query for query in queries.dashboard_queries(release) if "cdm_alerts_by_kind_total" in query)
    total = {
        "expr": f"sum_over_time(({queries.as_prometheus_gets_it(query, 120)})[30m:2m])",
        "eval_time": "28m",
        "exp_samples": [{"labels": '{kind="drift"}', "value": 1 + 10 + 9}],
    }
    case = {"interval": "1m", "input_series": series, "promql_expr_test": [total]}
    assert "SUCCESS" in promtool(tmp_path, {"tests": [case]}, "test", "rules", "rules.yaml")


def test_panels_of_absent_components_are_left_out_and_none_overlap(release, full_release):
    few, all_ = (queries.dashboard(r)["panels"] for r in (release, full_release))
    assert "ingest" not in str(few)
    assert len(few) < len(all_) == len({(panel["gridPos"]["x"], panel["gridPos"]["y"]) for panel in all_})


def test_every_query_reads_its_own_release_only(full_release):
    # The Prometheus Operator names a job after its Service.
    services = [service["metadata"] for service in full_release.all("Service")]
    ours = {f'{{namespace="{service["namespace"]}", job="{service["name"]}"}}' for service in services}
    for query in queries.all_queries(full_release):
        names = "|".join(queries.metrics_named(query))
        (matchers,) = set(re.findall(rf"\b(?:{names})\b(\{{.*?\}})?", re.sub(r', kind="\w+"', "", query)))
        assert matchers in ours


def test_the_service_monitor_takes_relabelings(full_release):
    (endpoint,) = full_release.one("ServiceMonitor")["spec"]["endpoints"]
    assert endpoint["relabelings"] == [{"targetLabel": "cluster", "replacement": "west"}]
    assert endpoint["metricRelabelings"][0]["action"] == "drop"
