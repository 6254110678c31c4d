import socket

import pytest

from tests.integration.processes import Cdm
from worker.errors import UserError
from worker.kafka import connect
from worker.settings import Settings


def test_an_unreachable_broker_is_one_line_and_no_flood(closed_port, tmp_path):
    settings = Settings(bootstrap_servers=closed_port, broker_timeout_s=1, http_host="127.0.0.1", http_port=0)
    with Cdm(tmp_path) as cdm:
        *log, message = cdm.run("worker", settings=settings, status=1).stderr.splitlines()
    assert message.startswith(f"cdm: cannot connect to Kafka at {closed_port}: no broker answered in 1 s")
    assert "Connection refused" in message
    assert len(log) == 1


def test_a_server_that_never_answers_is_no_hang():
    with socket.create_server(("127.0.0.1", 0)) as mute:
        settings = Settings(bootstrap_servers=f"127.0.0.1:{mute.getsockname()[1]}", broker_timeout_s=0.5)
        with pytest.raises(UserError, match="no broker answered"):
            connect(settings)


def test_a_missing_certificate_file_is_named(closed_port, tmp_path):
    properties = {"security.protocol": "ssl", "ssl.ca.location": str(tmp_path / "absent.pem")}
    with pytest.raises(UserError, match=r"ssl\.ca\.location"):
        connect(Settings(bootstrap_servers=closed_port, kafka=properties))
