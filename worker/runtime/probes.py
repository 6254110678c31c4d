"""Serves /healthz, /readyz and /metrics."""

import contextlib
import socket
import socketserver
import threading
from collections.abc import Iterator
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler

from prometheus_client import CollectorRegistry, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from worker.errors import UserError
from worker.kafka.deadlines import abandoned
from worker.runtime.health import Health
from worker.settings import Settings

_METRICS_TYPE = "text/plain; version=0.0.4; charset=utf-8"


@contextlib.contextmanager
def serving(settings: Settings, health: Health, registry: CollectorRegistry) -> Iterator[int]:
    """Serves from a thread within the block, and yields the port. Adds `health`'s metrics to `registry`."""
    registry.register(_HealthMetrics(health))
    try:
        server = _Server(settings.http_host, settings.http_port, health, registry)
    except (OSError, TypeError) as error:  # TypeError: a host name that cannot be encoded
        raise UserError(
            f"cannot serve the probes on {settings.http_host}:{settings.http_port}: "
            f"{getattr(error, 'strerror', error)}; change CDM_HTTP_HOST or CDM_HTTP_PORT (0 picks one)"
        ) from None
    threading.Thread(target=server.serve_forever, args=(0.2,), name="probes", daemon=True).start()
    with server:
        try:
            yield server.server_address[1]
        finally:
            server.shutdown()


class _HealthMetrics(Collector):
    def __init__(self, health: Health) -> None:
        self._health = health

    def collect(self) -> Iterator[Metric]:
        health = self._health
        yield GaugeMetricFamily("cdm_ready", "1 while /readyz answers 200.", not health.why_not_ready())
        yield CounterMetricFamily(
            "cdm_starts_over",
            "Times that the Kafka clients were replaced after a failure.",
            health.starts_over,
        )
        yield GaugeMetricFamily(
            "cdm_abandoned_calls",
            "Calls to the Kafka client that passed their deadline and still run.",
            abandoned(),
        )


class _Server(socketserver.ThreadingTCPServer):
    # http.server's own server class is avoided, because it looks up its name in DNS before it listens.
    allow_reuse_address = True
    daemon_threads = True

    def __init__(self, host: str, port: int, health: Health, registry: CollectorRegistry) -> None:
        self.address_family = socket.AF_INET6 if ":" in host else socket.AF_INET
        self.health, self.registry = health, registry
        super().__init__((host, port), _Handler)


class _Handler(BaseHTTPRequestHandler):
    server: _Server
    timeout = 10

    def handle(self) -> None:
        with contextlib.suppress(ConnectionError):  # a client that hangs up needs no log line
            super().handle()

    def do_GET(self) -> None:
        match self.path.partition("?")[0]:
            case "/healthz":
                self._verdict(self.server.health.why_not_alive())
            case "/readyz":
                self._verdict(self.server.health.why_not_ready())
            case "/metrics":
                self._send(HTTPStatus.OK, generate_latest(self.server.registry), _METRICS_TYPE)
            case _:
                self._send(HTTPStatus.NOT_FOUND, b"try /healthz, /readyz or /metrics\n")

    def log_message(self, *_: object) -> None:
        """Logs nothing, because a line for each probe would drown the log."""

    def _verdict(self, problem: str | None) -> None:
        self._send(
            HTTPStatus.SERVICE_UNAVAILABLE if problem else HTTPStatus.OK, f"{problem or 'ok'}\n".encode()
        )

    def _send(self, status: HTTPStatus, body: bytes, kind: str = "text/plain; charset=utf-8") -> None:
        self.send_response(status)
        self.send_header("Content-Type", kind)
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        self.wfile.write(body)
