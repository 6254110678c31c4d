from unittest import mock

import pytest

from tests import broker
from tests.integration.conftest import kafka_or_skip


@pytest.fixture(autouse=True)
def _bare_machine(monkeypatch, tmp_path):
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.delenv("CDM_TEST_BOOTSTRAP", raising=False)
    monkeypatch.setattr(broker, "kafka_container", mock.Mock(side_effect=broker.NoKafkaError("no Docker")))


@pytest.mark.parametrize(("ci", "outcome"), [("", pytest.skip.Exception), ("true", pytest.fail.Exception)])
def test_without_any_kafka_tests_skip_and_say_why_but_fail_in_ci(monkeypatch, ci, outcome):
    monkeypatch.setenv("CI", ci)
    ends = (pytest.skip.Exception, pytest.fail.Exception)
    with pytest.raises(ends, match=r"Java 17 .* no Docker") as end, kafka_or_skip(), broker.any_broker():
        pass
    assert end.type is outcome
