"""The subscriber's Prometheus metrics."""

from collections.abc import Callable

from prometheus_client import CollectorRegistry, Counter, Gauge, ProcessCollector


class SubscriberMetrics:
    def __init__(self, is_ready: Callable[[], bool]) -> None:
        self.registry = CollectorRegistry()
        ProcessCollector(registry=self.registry)
        self._gauge("subscriber_ready", "1 while /readyz answers 200.").set_function(is_ready)
        self.running = self._gauge("job_running", "1 while an attempt runs.")
        self.failures = self._gauge("job_failures", "Failed attempts in a row of the current job.")
        self.waiting = self._gauge("alerts_waiting", "Alerts fetched and not yet handled.")
        self.handled = self._counter("alerts_handled", "Alerts whose job has succeeded.")
        self.skipped = self._counter("alerts_skipped", "Records in the alerts topic that are not alerts.")
        attempts = self._counter("jobs", "Attempts that have ended.", "outcome")
        self._succeeded, self._failed = attempts.labels("succeeded"), attempts.labels("failed")

    def attempt_ended(self, failures_in_a_row: int) -> None:
        self.running.set(0)
        self.failures.set(failures_in_a_row)
        (self._failed if failures_in_a_row else self._succeeded).inc()

    def _gauge(self, name: str, meaning: str) -> Gauge:
        return Gauge(f"cdm_{name}", meaning, registry=self.registry)

    def _counter(self, name: str, meaning: str, *labels: str) -> Counter:
        return Counter(f"cdm_{name}", meaning, labels, registry=self.registry)
