"""What a platform adds to the pods, and what the extra pods run."""

import pytest

from tests.deploy import kubelet

# Where each kind of pod has its own values.
SECTIONS = {name: (name,) for name in ("worker", "ingest", "retraining", "backtest", "test")}
SECTIONS["topics"] = ("topics", "job")


def additions(name):
    return {
        "env": [{"name": "WHO", "value": name}, {"name": name.upper(), "value": "1"}],
        "envFrom": [{"secretRef": {"name": name}}],
        "volumes": [{"name": name, "emptyDir": {}}],
        "volumeMounts": [{"name": name, "mountPath": f"/{name}"}],
    }


@pytest.mark.parametrize("component", SECTIONS)
def test_a_pod_gets_the_common_additions_and_its_own_but_no_others(helm, component):
    own = additions("own") | {"podAnnotations": {"who": "own"}, "podLabels": {"who": "own"}}
    for name in reversed(SECTIONS[component]):
        own = {name: own}
    common = {f"extra{key[0].upper()}{key[1:]}": value for key, value in additions("common").items()}
    common |= {"podAnnotations": {"who": "common"}, "podLabels": {"who": "common"}}
    values = common | own
    values["backtest"] = values.get("backtest", {}) | {"enabled": True}
    for name, pod in helm.render("connected", **values).every_pod().items():
        expected = ["common", "own"] if name == component else ["common"]
        (container,) = pod["spec"]["containers"]
        assert [v["value"] for v in container["env"] if v["name"] == "WHO"] == expected[-1:]
        assert {"name": "COMMON", "value": "1"} in container["env"]
        assert [s["secretRef"]["name"] for s in container["envFrom"] if "secretRef" in s] == expected
        for named in (pod["spec"]["volumes"], container["volumeMounts"]):
            assert [v["name"] for v in named if v["name"] in ("common", "own")] == expected
        assert pod["metadata"]["annotations"]["who"] == pod["metadata"]["labels"]["who"] == expected[-1]


def test_the_name_and_common_labels_reach_everything_but_selectors_and_kafka(helm):
    labels = {"team": "fraud", "app.kubernetes.io/instance": "other"}
    release = helm.render("connected", commonLabels=labels, backtest={"enabled": True})
    for resource in release.resources + release.tests:
        assert resource["metadata"]["name"].startswith("fraud-drift")
    for labelled in [*release.resources, *release.every_pod().values()]:
        assert labelled["metadata"]["labels"]["team"] == "fraud"
        assert labelled["metadata"]["labels"]["app.kubernetes.io/instance"] == "drift"
    assert "team" not in release.one("Deployment", "worker")["spec"]["selector"]["matchLabels"]
    assert release.variables()["CDM_GROUP_ID"] == "ml.drift"


def test_every_pod_has_an_account_with_the_cloud_identity_by_the_time_it_starts(helm):
    release = helm.render("connected")
    accounts = {account["metadata"]["name"]: account["metadata"] for account in release.all("ServiceAccount")}
    for component, pod in release.every_pod().items():
        annotations = accounts[pod["spec"]["serviceAccountName"]]["annotations"]
        assert "eks.amazonaws.com/role-arn" in annotations
        assert ("helm.sh/hook" in annotations) == (component == "topics")
        assert not pod["spec"]["automountServiceAccountToken"]


@pytest.mark.parametrize(("group", "mode"), [(10001, 0o440), (None, 0o444)])
def test_mounted_secrets_can_be_read_with_or_without_a_group(helm, group, mode):
    pod = helm.render("connected", podSecurityContext={"fsGroup": group}).pods()["retraining"]
    assert [v["projected"]["defaultMode"] for v in pod["spec"]["volumes"] if "projected" in v] == [mode] * 2


def test_a_webhooks_secrets_are_in_its_pod_alone_and_not_in_its_arguments(helm, tmp_path):
    release = helm.render("connected")
    secrets = {"registry": {"login": "", "ca.crt": ""}, "pipelines": {"header": "Bearer 1"}}
    kubelet.mount_secrets(release, "retraining", secrets, tmp_path)
    assert release.container("retraining")["args"][2:] == [
        "--post=https://pipelines.ml/retrain",
        "--header=X-Model: fraud",
        "--header-file=Authorization=/etc/cdm/post-headers/Authorization",
        "--kind=budget",
        "--batch=10m",
    ]
    assert (tmp_path / "etc/cdm/post-headers/Authorization").read_text() == "Bearer 1"
    assert [name for name, pod in release.every_pod().items() if "pipelines" in str(pod)] == ["retraining"]


def test_a_webhooks_address_may_be_a_secret(helm):
    secret = {"name": "chat", "key": "url"}
    container = helm.render(retraining={"enabled": True, "post": {"secretUrl": secret}}).container(
        "retraining"
    )
    assert {"name": "POST_URL", "valueFrom": {"secretKeyRef": secret}} in container["env"]
    assert container["args"][2:] == ["--post=$(POST_URL)"]


def test_a_trainers_image_with_cdm_0_1_gets_no_flag_or_probe_that_it_lacks(helm):
    container = helm.render("everything").container("retraining")
    assert [word.partition("=")[0] for word in container["args"]] == ["alerts", "--group", "--exec"]
    assert not [key for key in container if key.endswith("Probe")]
    assert "readinessProbe" in helm.render("connected").container("retraining")


def test_pagerdutys_routing_key_is_mounted_and_not_in_the_arguments(helm, tmp_path):
    post = {"url": "https://pager", "body": "pagerduty", "bodySecret": {"name": "pager", "key": "routing"}}
    release = helm.render(retraining={"enabled": True, "kinds": ["break", "budget"], "post": post})
    kubelet.mount_secrets(release, "retraining", {"pager": {"routing": "R0UT1NG"}}, tmp_path)
    assert release.container("retraining")["args"][3:] == [
        "--body=pagerduty",
        "--body-secret-file=/etc/cdm/post-secret/secret",
        "--kind=break",
        "--kind=budget",
    ]
    assert (tmp_path / "etc/cdm/post-secret/secret").read_text() == "R0UT1NG"


def test_a_body_template_reaches_the_pod_as_it_was_written(helm):
    template = '{"text": "{{summary}} costs $(HOME)"}\n'
    release = helm.render(
        retraining={"enabled": True, "post": {"url": "http://hook", "bodyTemplate": template}}
    )
    assert release.pods()["retraining"]["metadata"]["annotations"]["cdm-worker/body"] == template
    assert release.container("retraining")["args"][-1] == "--body=/etc/cdm/post-body/body.json"


def test_ingest_may_pack_or_only_add_outcomes(helm):
    assert helm.render("connected").container("ingest")["args"] == ["ingest", "--topic=payments", "--pack"]
    release = helm.render(ingest={"enabled": True, "topic": "labeled-samples"}, settings={"shareChange": 2})
    assert release.container("ingest")["args"] == ["ingest", "--topic=labeled-samples"]
