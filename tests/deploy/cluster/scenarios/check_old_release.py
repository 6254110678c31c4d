"""From the previous release's chart and image to today's, and back."""

import os

from tests.deploy.cluster import images, sources, streams
from tests.deploy.cluster.kube import Release, container, until

# What decides an alert. Today's also have fields that the previous release's lack.
FIELDS = ("id", "label", "partition", "offset", "epoch", "statistic", "threshold", "detector")


def decided(alerts):
    return sorted(tuple(alert[field] for field in FIELDS) for alert in alerts)


def test_an_upgrade_and_a_rollback_under_load_give_the_alerts_of_an_offline_run(
    namespace, values, kafka, cdm, tmp_path, capsys
):
    def serves(version):
        assert {container(pod)["image"].rpartition(":")[2] for pod in release.ready_workers(2)} == {version}
        before = len(kafka.alerts(settings))
        until(lambda: len(kafka.alerts(settings)) >= before + 5, f"alerts from {version}")

    if "CHECKED_ISOLATED" in os.environ:
        images.load(f"{images.REPOSITORY}:{sources.OLD_VERSION}")
    release = Release(namespace, values(namespace))
    settings = release.settings(arl0=release.values["settings"]["arl0"])
    (tmp_path / "old").mkdir()
    release.deploy(chart=sources.unpack_old_release(tmp_path / "old") / "helm")
    with streams.load(kafka, settings.samples_topic):
        serves(sources.OLD_VERSION)
        release.deploy("--reuse-values")
        serves(sources.VERSION)
        namespace.helm("rollback", release.name, "--wait")
        serves(sources.OLD_VERSION)
    kafka.wait_until_processed(settings)
    offline = cdm.run("backtest", "--topic", settings.samples_topic, "--json", settings=settings).json()
    assert decided(kafka.alerts(settings)) == decided(offline)
    with capsys.disabled():
        print(f" {len(offline)} alerts ", end="")
