"""`cdm worker`."""

import typer

from worker.cli.options import CONNECTION, METHOD, MODEL, SAMPLE_FORMAT, TOPICS, with_settings
from worker.settings import Settings
from worker.signals import stop_on_signal

app = typer.Typer()

_SERVICE = ("commit_interval_ms", "http_host", "http_port", "metrics_max_classes", "log_level", "log_format")


@app.command()
@with_settings(*CONNECTION, "group_id", *TOPICS, "arl0", *METHOD, *MODEL, *SAMPLE_FORMAT, *_SERVICE)
def worker(settings: Settings) -> None:
    """Run the service: read samples and write alerts, exactly once, until stopped."""
    stop = stop_on_signal()  # before the imports, which take seconds
    from worker.runtime.process import prepare_process
    from worker.service import run_worker

    prepare_process(settings)
    run_worker(settings, stop, own_process=True)
