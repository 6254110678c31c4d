import json
import re
import tomllib

import pytest

from tests.deploy import kubelet, queries
from tests.deploy.chart import CHART, RenderError, load_yaml
from tests.deploy.tools import ROOT
from worker.settings import Settings, load_settings

DEFAULTS = load_yaml((CHART / "values.yaml").read_text())[0]
SCHEMA = json.loads((CHART / "values.schema.json").read_text())
# For each setting: its place in the values, and something other than its default.
REACHED = {
    "bootstrap_servers": ("kafka.bootstrapServers", "a:1,b:2"),
    "group_id": ("kafka.groupId", 'it\'s "$(CDM_BINS)": $$ \\ é'),
    "kafka": ("kafka.properties", {"fetch.max.bytes": 100_000_000, "log_level": 3, "check.crcs": True}),
    "samples_topic": ("topics.samples", "007"),
    "state_topic": ("topics.state", "true"),
    "alerts_topic": ("topics.alerts", "1e6"),
    "dead_letter_topic": ("topics.deadLetters", "null"),
    "arl0": ("settings.arl0", 1_000_000_000),
    "bins": ("settings.bins", 32),
    "lam": ("settings.lam", 0.0125),
    "reference_size": ("settings.referenceSize", 1_000_000),
    "seed": ("settings.seed", 2**53 - 1),
    "after_drift": ("settings.afterDrift", "hold"),
    "detector": ("settings.detector", "ranks"),
    "stride": ("settings.stride", "auto"),
    "window": ("settings.window", "7d"),
    "min_shift": ("settings.minShift", 0.3),
    "alert_on": ("settings.alertOn", "errors"),
    "prediction_field": ("settings.predictionField", "outputs.0.data"),
    "prediction_threshold": ("settings.predictionThreshold", -0.5),
    "version_field": ("settings.versionField", "model.version"),
    "breaks": ("settings.breaks", True),
    "unlabelled": ("settings.unlabelled", "watch"),
    "error_target": ("settings.errorTarget", 0),
    "error_budget": ("settings.errorBudget", 2_000_000),
    "share_change": ("settings.shareChange", 1.5),
    "time_field": ("settings.timeField", "event time"),
    "ignore": ("settings.ignore", ("id", "meta.*")),
    "text": ("settings.text", ("zip",)),
    "schema_registry_url": ("schemaRegistry.url", "https://registry:8081/apis"),
    "schema_registry": ("schemaRegistry.properties", {"ssl.ca.location": "/etc/ssl/own.pem"}),
    "label_field": ("settings.labelField", "prediction.class"),
    "features_field": ("settings.featuresField", "$x"),
    "features": ("settings.features", ("wing beat", "température")),
    "commit_interval_ms": ("settings.commitIntervalMs", 3_000_000),
    "broker_timeout_s": ("settings.brokerTimeoutS", 2.5),
    "http_host": ("settings.httpHost", "::"),
    "http_port": ("settings.httpPort", 9000),
    "metrics_max_classes": ("settings.metricsMaxClasses", 0),
    "log_level": ("settings.logLevel", "debug"),
    "log_format": ("settings.logFormat", "text"),
}


@pytest.fixture
def loaded(monkeypatch, tmp_path):
    """The settings that a process would read from these variables alone."""
    monkeypatch.chdir(tmp_path)

    def load(variables):
        with monkeypatch.context() as patch:
            patch.setattr("os.environ", variables)
            return load_settings()

    return load


def revealed(settings):
    return dict(settings) | {
        client: {name: value.get_secret_value() for name, value in getattr(settings, client).items()}
        for client in ("kafka", "schema_registry")
    }


def nested(path, value):
    for name in reversed(path):
        value = {name: value}
    return value


def sections(schema, values, path=()):
    """Every place in the values that has a fixed set of keys, with those keys' defaults."""
    if "properties" in schema:
        yield path, schema["properties"], values
        for name, value in values.items():
            yield from sections(schema["properties"][name], value, (*path, name))


@pytest.mark.parametrize("component", ["worker", "topics"])
def test_every_setting_is_reachable_from_the_values(helm, loaded, component):
    assert set(REACHED) == set(Settings.model_fields)
    values = {"kafka": {}, "topics": {}, "settings": {}, "schemaRegistry": {}}
    for place, value in REACHED.values():
        section, key = place.split(".")
        values[section][key] = value
    expected = {name: value for name, (_, value) in REACHED.items()}
    expected["kafka"] = {"fetch.max.bytes": "100000000", "log_level": "3", "check.crcs": "true"}
    assert all(value != getattr(Settings(), name) for name, value in expected.items())
    assert revealed(loaded(kubelet.environment(helm.render(**values), component))) == expected


def test_the_charts_defaults_are_the_workers(helm, loaded):
    settings = loaded(helm.render().variables())
    differing = {name for name, value in settings if value != getattr(Settings(), name)}
    assert differing == {"bootstrap_servers", "group_id", "state_topic", "alerts_topic", "dead_letter_topic"}


def test_large_numbers_are_written_in_full(helm):
    release = helm.render("everything", settings={"seed": str(2**63 - 1), "stride": 1_000_000})
    assert release.variables()["CDM_ARL0"] == "100000000"
    assert release.variables()["CDM_SEED"] == "9223372036854775807"
    assert release.container("worker")["image"] == "team/cdm-worker:20270101"
    assert "e+0" not in str(release.resources)


def test_fractions_may_be_text_as_set_passes_them(helm, loaded):
    settings = loaded(helm.render(settings={"arl0": "1e7", "lam": "0.05"}).variables())
    assert (settings.arl0, settings.lam) == (1e7, 0.05)


@pytest.mark.parametrize("component", ["worker", "topics"])
def test_credentials_arrive_from_their_secrets(helm, loaded, component, tmp_path):
    secrets = {
        "kafka-user": {"password": "pa$$word"},
        "kafka-ca": {"ca.crt": "the CA"},
        "kafka-client": {"tls.crt": "the certificate", "tls.key": "the key"},
    }
    variables = kubelet.mount_secrets(helm.render("secured"), component, secrets, tmp_path)
    properties = revealed(loaded(variables))["kafka"]
    assert (properties["sasl.username"], properties["sasl.password"]) == ("cdm", "pa$$word")
    for name, content in {"ca": "the CA", "certificate": "the certificate", "key": "the key"}.items():
        assert (tmp_path / properties[f"ssl.{name}.location"]).read_text() == content


@pytest.mark.parametrize("component", ["worker", "ingest"])
def test_the_registrys_login_arrives_from_its_secret(helm, loaded, component, tmp_path):
    secrets = {"registry": {"login": "cdm:pa$$word", "ca.crt": "the CA"}}
    variables = kubelet.mount_secrets(helm.render("connected"), component, secrets, tmp_path)
    properties = revealed(loaded(variables))["schema_registry"]
    assert properties["basic.auth.user.info"] == "cdm:pa$$word"
    assert (tmp_path / properties["ssl.ca.location"]).read_text() == "the CA"


def test_a_property_that_names_a_file_gets_the_path(helm):
    name = "sasl.oauthbearer.assertion.private.key.file"
    release = helm.render(kafka={"secretProperties": {name: {"name": "login", "key": "key"}}})
    assert release.variables()[f"CDM_KAFKA_{name.upper().replace('.', '_')}"] == f"/etc/cdm/kafka/{name}"


@pytest.mark.parametrize("window", ["7d", "90m", "1h30m", "2 weeks", "1.5 months", "day", "1000", 1000])
def test_a_class_is_stuck_learning_only_well_after_its_window(helm, loaded, window):
    release = helm.render(settings={"window": window}, prometheusRule={"enabled": True})
    (rule,) = (r for r in queries.rules(release)["groups"][0]["rules"] if "Learning" in r["alert"])
    assert rule["for"] == f"{21600 + loaded(release.variables()).method.window_ms // 1000}s"


def test_the_readme_names_every_value():
    readme = (CHART / "README.md").read_text()
    for name, value in DEFAULTS.items():
        (row,) = re.findall(rf"^\|[^|]*`{name}`.*", readme, re.MULTILINE)
        if isinstance(value, dict) and name not in ("resources", "podSecurityContext"):
            assert not [key for key in value if not re.search(rf"`{key}\b", row) and key != "enabled"]


def test_a_misspelt_value_fails_the_render_in_every_section(helm):
    places = [path for path, _, _ in sections(SCHEMA, DEFAULTS)]
    assert {(), ("settings",), ("topics", "strimzi")} < set(places)
    for path in [*places, ("resources",), ("resources", "limits")]:
        with pytest.raises(RenderError, match="misspelt"):
            helm.render(**nested((*path, "misspelt"), 1))


def test_no_section_of_the_values_escapes_the_schema():
    free_form = {"resources", "labels"}
    for _, properties, values in sections(SCHEMA, DEFAULTS):
        for name, value in values.items():
            if value and isinstance(value, dict) and name not in free_form:
                assert properties[name]["additionalProperties"] is False


@pytest.mark.parametrize(
    ("values", "named"),
    [
        ({"kafka": {"bootstrapServers": ""}}, "set kafka.bootstrapServers"),
        ({"kafka": {"properties": {"ssl.key.password": "x"}}}, "ssl.key.password is a secret"),
        ({"kafka": {"properties": {"ssl.key.pem": "x"}}}, "ssl.key.pem is a secret"),
        ({"kafka": {"secretProperties": {"sasl.username": {"name": "a", "key": "b"}}}}, "in both"),
        ({"kafka": {"properties": {"sasl.mechanism": "OAUTHBEARER"}}}, "set autoscaling.authenticationRef"),
        ({"settings": {"detector": "scan"}}, "detector"),
        ({"settings": {"arl0": 10}}, "arl0"),
        ({"settings": {"seed": 2**60}}, "seed"),
        ({"settings": {"httpPort": 0}}, "httpPort"),
        ({"settings": {"features": ["a,b"]}}, "features"),
        ({"settings": {"window": "7 fortnights"}}, "window"),
        ({"settings": {"minShift": 30}}, "minShift"),
        ({"settings": {"alertOn": "errors"}}, "needs settings.predictionField"),
        ({"settings": {"breaks": True}}, "breaks needs settings.window"),
        ({"settings": {"errorTarget": 0}}, "go together"),
        ({"settings": {"errorTarget": 10, "errorBudget": 5}}, "errorTarget"),
        ({"settings": {"errorTarget": 0.1, "errorBudget": 5}}, "need settings.predictionField"),
        ({"settings": {"shareChange": 1}}, "shareChange"),
        ({"retraining": {"kinds": ["breaks"]}}, "kinds"),
        ({"retraining": {"post": {"body": "slack"}}}, "not for a command"),
        ({"retraining": {"command": [], "post": {"url": "http://hook", "body": "pagerduty"}}}, "bodySecret"),
        ({"settings": {"bins": 200}}, "twice settings.bins"),
        ({"settings": {"labelField": "features"}}, "must differ"),
        ({"topics": {"alerts": "labeled-samples"}}, "four different topics"),
        ({"schemaRegistry": {"url": "https://me:secret@registry"}}, "holds a login"),
        ({"schemaRegistry": {"properties": {"basic.auth.user.info": "a:b"}}}, "user.info is a secret"),
        ({"schemaRegistry": {"properties": {"bearer.auth.token": "a"}}}, "token is a secret"),
        ({"serviceAccount": {"annotations": {"a": "b"}}}, "needs serviceAccount.create"),
        ({"ingest": {"enabled": True}}, "set ingest.topic"),
        ({"ingest": {"enabled": True, "topic": "labeled-samples"}}, "ingest.topic must differ"),
        ({"autoscaling": {"fallback": {"replicas": 3}}}, "failureThreshold"),
        ({"retraining": {"post": {"url": "http://hook"}}}, "one of them"),
        (
            {
                "retraining": {
                    "command": [],
                    "post": {"url": "http://hook", "headers": {"Authorization": "x"}},
                }
            },
            "Authorization is a secret",
        ),
        ({"topics": {"strimzi": {"config": {"state": {"cleanup.policy": "delete"}}}}}, "must stay compact"),
        ({"topics": {"strimzi": {"cluster": ""}}}, "set topics.strimzi.cluster"),
        ({"autoscaling": {"minReplicas": 20}}, "minReplicas is above"),
        ({"retraining": {"command": []}}, "set retraining.command"),
        ({"retraining": {"groupId": "ml.drift"}}, "must differ"),
    ],
)
def test_a_bad_value_fails_the_render_and_is_named(helm, values, named):
    with pytest.raises(RenderError, match=named):
        helm.render("everything", **values)


def test_the_chart_deploys_this_version():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    (chart,) = load_yaml((CHART / "Chart.yaml").read_text())
    assert chart["version"] == chart["appVersion"] == project["version"]
    for page in ("docker/Dockerfile", "docs/deployment.md"):
        assert set(re.findall(r"cdm-worker:([\d.]+)", (ROOT / page).read_text())) == {project["version"]}
