import gzip

from tests.integration.clients.streams import essence
from tests.integration.in_process import invoke
from tests.integration.waiting import wait_for


def test_real_data_through_two_workers_and_a_restart_gives_the_backtests_alerts(
    kafka, cdm, data_dir, tmp_path
):
    insects = data_dir / "insects_gradual_balanced.csv.gz"
    header, *lines = gzip.decompress(insects.read_bytes()).splitlines(keepends=True)
    settings = kafka.fresh(4, kafka={"session.timeout.ms": "6000", "heartbeat.interval.ms": "300"})

    def produce(part):
        (tmp_path / "part.csv").write_bytes(header + b"".join(part))
        invoke("produce", tmp_path / "part.csv", settings=settings)

    def wait_for_two_workers():
        wait_for(lambda: kafka.members_with_partitions(settings.group_id) == 2, "both workers to have work")

    steady, restarted = cdm.worker(settings), cdm.worker(settings)
    wait_for_two_workers()
    produce(lines[:12_000])
    kafka.wait_until_processed(settings, steady, restarted)
    before_restart = len(kafka.alerts(settings))
    produce(lines[12_000:16_000])
    assert restarted.stop() == 0
    restarted = cdm.worker(settings)
    wait_for_two_workers()
    produce(lines[16_000:])
    kafka.wait_until_processed(settings, steady, restarted)

    alerts = invoke("alerts", "--from-beginning", "--no-follow", "--json", settings=settings).json()
    # Each worker had two partitions, so with three in use both had classes.
    assert sum(map(bool, kafka.end_offsets(settings.samples_topic).values())) >= 3
    assert 0 < before_restart < len(alerts)
    assert essence(alerts) == essence(invoke("backtest", insects, "--json").json())
