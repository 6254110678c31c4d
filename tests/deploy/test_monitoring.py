import re
import shutil
from pathlib import Path

import pytest
import yaml

from tests.deploy import queries
from tests.deploy.tools import run


@pytest.fixture
def release(helm):
    return helm.render(prometheusRule={"enabled": True}, dashboard={"enabled": True})


def promtool(folder, rules, *arguments):
    (folder / "rules.yaml").write_text(yaml.safe_dump(rules))
    status, output = run("promtool", *arguments, cwd=folder)
    assert status == 0, output
    return output


def test_promtool_accepts_the_rules(release, tmp_path):
    assert "6 rules found" in promtool(tmp_path, queries.rules(release), "check", "rules", "rules.yaml")


def test_rules_fire_on_their_faults_and_not_otherwise(release, tmp_path):
    shutil.copy(Path(__file__).with_name("rule_cases.yaml"), tmp_path)
    assert "SUCCESS" in promtool(tmp_path, queries.rules(release), "test", "rules", "rule_cases.yaml")


def test_promtool_accepts_the_dashboards_queries(release, tmp_path):
    records = [
        {"record": f"query_{number}", "expr": re.sub(r"\$__(rate_)?interval", "5m", query)}
        for number, query in enumerate(queries.dashboard_queries(release))
    ]
    group = {"groups": [{"name": "dashboard", "rules": records}]}
    assert f"{len(records)} rules found" in promtool(tmp_path, group, "check", "rules", "rules.yaml")


def test_every_query_reads_its_own_release_only(release):
    # The Prometheus Operator names a job after its Service.
    service = release.one("Service")["metadata"]
    matchers = f'{{namespace="{service["namespace"]}", job="{service["name"]}"}}'
    for query in queries.all_queries(release):
        (metric,) = queries.metrics_named(query)
        assert metric + matchers in query
