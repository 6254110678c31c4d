"""A registry that fails loses no record, one that refuses stops the work, and neither shows a secret."""

import json
import logging
import random
import shutil
import ssl
import subprocess
import traceback

import pytest

from tests.worker.registry import StandInRegistry
from tests.worker.serialisers import avro_record, avro_writer
from tests.worker.streams import in_batches, joined, numbered, restore, run, shifting_rows
from worker.errors import UserError
from worker.processor import Processor, prepare_thresholds
from worker.reading import Reader, RegistryAway
from worker.reading.formats import registry as caching
from worker.settings import Settings
from worker.state import snapshot

SCHEMA = avro_record("E", y="int", a="int")
PASSWORD = "basic.auth.user.info"


def with_properties(settings, properties):
    return Settings(**settings.model_dump(exclude_unset=True) | {"schema_registry": properties})


def unknown(numbers):
    return [b"\0" + number.to_bytes(4) + b"\x02\x02" for number in numbers]


@pytest.fixture
def good(registry):
    return registry.frame(SCHEMA) + b"\x02\x02"


@pytest.mark.parametrize("fault", ["slow", 408, 429, 500, 502, 503])
def test_an_outage_consumes_nothing_and_the_same_call_then_works(registry, flat, fault):
    writers = [avro_writer(registry.client(), avro_record(name, y="int", a="double")) for name in "AB"]
    items = [writers[i >= 500]({"y": 1, "a": a}) for i, a in enumerate(shifting_rows()[:, 0].tolist())]
    expected, expected_output = run(flat, items)
    settings = with_properties(flat, {"timeout": "0.05" if fault == "slow" else "60"})
    processor, outputs = Processor(settings, 0), []
    for batch in in_batches(numbered(items), [400]):
        before = snapshot(processor)
        registry.status, registry.delay = (None, 1) if fault == "slow" else (fault, 0)
        with pytest.raises(RegistryAway, match=f"{registry.url} is away"):
            processor.process(batch)
        assert snapshot(processor) == before
        registry.status, registry.delay = None, 0
        outputs.append(eventually(processor, batch))
    assert (joined(outputs), snapshot(processor)) == (expected_output, snapshot(expected))
    assert expected_output.alerts
    assert not expected_output.dead_letters


def eventually(processor, records):
    for _ in range(1000):
        try:
            return processor.process(records)
        except RegistryAway:
            continue
    raise AssertionError("the registry stayed away")


def test_one_that_is_down_is_an_outage_and_a_second_address_stands_in(registry, flat, good):
    with StandInRegistry() as stopped:
        pass
    with pytest.raises(RegistryAway, match="Connection refused"):
        run(flat.model_copy(update={"schema_registry_url": stopped.url}), [good])
    both = flat.model_copy(update={"schema_registry_url": f"{stopped.url},{registry.url}"})
    assert run(both, [good])[0].counts.samples == 1


@pytest.mark.parametrize("in_header", [False, True])
@pytest.mark.parametrize("features_field", ["features", "."])
def test_a_class_that_is_still_voting_is_restored_without_the_registry(registry, features_field, in_header):
    schema = avro_record("Own", label="int", features={"type": "array", "items": "int"})
    good = avro_writer(registry.client(), schema, in_header=in_header)({"label": 1, "features": [1, 2]})
    checkpointer = restore(Settings(features_field=features_field, schema_registry_url=registry.url), [])
    assert checkpointer.processor.process(numbered([good] * 3)).dead_letters == []
    assert checkpointer.processor.counts.samples == 3
    registry.status = 503
    assert snapshot(restore(Settings(), checkpointer.changes()).processor) == snapshot(checkpointer.processor)


@pytest.mark.parametrize("name", [PASSWORD, "bearer.auth.token"])
def test_a_login_works_and_a_wrong_one_stops_without_being_shown(registry, flat, good, name, caplog):
    caplog.set_level(logging.DEBUG)
    if name == PASSWORD:
        registry.demand_password("ann:right")
    else:
        registry.authorization = "Bearer ann:right"
    assert run(with_properties(flat, {name: "ann:right"}), [good])[0].counts.samples == 1
    with pytest.raises(UserError, match=r"refused the login \(HTTP 401\)") as error:
        run(with_properties(flat, {name: "ann:" + "hunter2"}), [good])
    assert not isinstance(error.value, RegistryAway)
    shown = caplog.text + "".join(traceback.format_exception(error.value, limit=0))
    assert "hunter2" not in shown
    assert "YW5uOmh1bnRlcjI" not in shown


@pytest.mark.parametrize(
    ("properties", "message"),
    [
        ({PASSWORD: "hunter2"}, "must be in the form"),
        ({"pasword": "hunter2"}, "Unrecognized properties: pasword"),
        ({"timeout": "hunter2"}, "could not convert"),
        ({"bearer.auth.token": "hunter2\nx"}, "one line"),
        ({"ssl.ca.location": "hunter2"}, "No such file"),
    ],
)
def test_a_bad_property_is_named_at_the_start(flat, properties, message):
    with pytest.raises(UserError, match=message) as error:
        prepare_thresholds(with_properties(flat, properties))
    assert "hunter2" not in str(error.value)


@pytest.mark.skipif(not shutil.which("openssl"), reason="openssl is not installed")
def test_tls_with_a_client_certificate(tmp_path):
    key, certificate = str(tmp_path / "key.pem"), str(tmp_path / "certificate.pem")
    request = (
        "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -passout pass:hunter2 -subj /CN=test"
    )
    files = ["-addext", "subjectAltName=IP:127.0.0.1", "-keyout", key, "-out", certificate]
    subprocess.run([*request.split(), *files], check=True, capture_output=True)
    tls = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH, cafile=certificate)
    tls.load_cert_chain(certificate, key, "hunter2")
    tls.verify_mode = ssl.CERT_REQUIRED
    tls.maximum_version = (
        ssl.TLSVersion.TLSv1_2
    )  # whose refusal comes in the handshake, not in a race after it
    login = {"ssl.certificate.location": certificate, "ssl.key.location": key, "ssl.key.password": "hunter2"}
    trust = {"ssl.ca.location": certificate}
    with StandInRegistry(tls) as registry:
        settings = Settings(features_field=".", label_field="y", schema_registry_url=registry.url)
        records = [registry.frame(SCHEMA) + b"\x02\x02"]
        assert run(with_properties(settings, login | trust), records)[0].counts.samples == 1
        for half in (login, trust):
            with pytest.raises(UserError, match=r"TLS to the Schema Registry at .* failed"):
                run(with_properties(settings, half), records)


def with_oauth(settings, registry):
    login = {
        "credentials.source": "OAUTHBEARER",
        "client.id": "ann",
        "client.secret": "hunter2",
        "scope": "all",
    }
    login |= {"issuer.endpoint.url": f"{registry.url}/token", "logical.cluster": "c", "identity.pool.id": "p"}
    return with_properties(settings, {f"bearer.auth.{name}": value for name, value in login.items()})


@pytest.mark.parametrize(
    ("answer", "is_outage"),
    [
        ((401, {"error": "invalid_client", "error_description": "hunter2 is wrong"}), False),
        ((400, {"errorCode": "invalid_client"}), False),
        ((401, "Unauthorized"), False),
        ((400, {"error": "temporarily_unavailable"}), True),
        ((429, "Slow down"), True),
        ((503, {"error": "down"}), True),
    ],
)
def test_a_wrong_oauth_secret_stops_and_an_oauth_outage_does_not(registry, flat, good, answer, is_outage):
    registry.authorization, registry.oauth_answer = "Bearer token", answer
    with pytest.raises(
        UserError, match="is away" if is_outage else "OAuth server refused the login"
    ) as error:
        run(with_oauth(flat, registry), [good])
    assert (isinstance(error.value, RegistryAway), "hunter2" in str(error.value)) == (is_outage, False)
    registry.oauth_answer = 200, {"access_token": "token", "token_type": "Bearer", "expires_in": 3600}
    assert run(with_oauth(flat, registry), [good])[0].counts.samples == 1


def test_an_id_and_its_references_are_read_in_the_context_of_the_topics_subject(registry, flat):
    references = [{"name": "Geo", "subject": "geo", "version": 1}]
    for place, name in ((registry, "wrong"), (registry.context(".eu"), "right")):
        place.register("geo", {"schema": json.dumps(avro_record("Geo", **{name: "int"}))})
        schema = json.dumps(avro_record("E", y="int", **{name: "Geo"}))
        subject = f"{flat.samples_topic}-value" if name == "right" else "other-value"
        assert place.register(subject, {"schema": schema, "references": references})["id"] == 2
    [record] = numbered([b"\0\0\0\0\x02\x02\x02"])
    assert Reader(flat).read(record).names == ("right.right",)


def test_an_id_is_read_from_a_registry_that_finds_none_under_another_subject(registry, flat, good):
    answer, missing = registry.answer, (404, {"error_code": 40403, "message": "Schema not found"})
    registry.answer = lambda *request: missing if "subject" in request[2] else answer(*request)
    assert run(flat, [good])[0].counts.samples == 1


def test_a_wrong_path_stops_and_refuses_no_record(registry, flat, good):
    with pytest.raises(UserError, match="is no Schema Registry"):
        run(flat.model_copy(update={"schema_registry_url": f"{registry.url}/apis"}), [good])


def test_without_a_registry_the_dead_letter_says_so(good):
    (letter,) = run(Settings(), [good])[1].dead_letters
    assert (letter.reason, "CDM_SCHEMA_REGISTRY_URL" in letter.detail) == ("undecodable", True)


def test_an_unknown_id_is_asked_for_once_and_again_later(registry, flat, good, monkeypatch):
    processor = Processor(flat, 0)
    monkeypatch.setattr(caching, "UNKNOWN_EXPIRY_S", 3600)
    for _ in range(3):
        assert {d.reason for d in processor.process(numbered(unknown([2] * 9))).dead_letters} == {
            "unknown_schema"
        }
    assert registry.requests == ["/schemas/ids/2"] * 2  # with the subject, and then without
    registry.frame(avro_record("Later", y="int", a="int"))
    monkeypatch.setattr(caching, "UNKNOWN_EXPIRY_S", 0)
    assert not processor.process(numbered(unknown([2]))).dead_letters


def test_a_flood_of_unknown_ids_costs_few_requests_and_hides_no_schema(registry, flat, good, monkeypatch):
    monkeypatch.setattr(caching, "UNKNOWN_EXPIRY_S", 3600)
    rng, processor = random.Random(0), Processor(flat, 0)
    for round in range(10):
        new = registry.frame(avro_record(f"V{round}", y="int", a="int")) + b"\x02\x02"
        flood = unknown([*rng.sample(range(100, 2**32), 1000), *range(20 + 500 * round, 520 + 500 * round)])
        assert len(processor.process(numbered([*flood, good, new])).dead_letters) == len(flood)
    assert processor.counts.samples == 20
    assert len(registry.requests) <= 2 * (caching.FLOOD + caching.MARGIN) + 3


def test_with_no_list_a_flood_is_paced_in_bounded_memory_and_hides_no_schema(
    registry, flat, good, monkeypatch
):
    for name, value in {
        "MOST_WAIT_S": 0.1,
        "PACE_S": 0.005,
        "MOST_UNKNOWN": 150,
        "UNKNOWN_EXPIRY_S": 3600,
    }.items():
        monkeypatch.setattr(caching, name, value)
    registry.lists, processor = False, Processor(flat, 0)
    for start in (1000, 2000):
        records = numbered([*unknown(range(start, start + 120)), good])
        with pytest.raises(RegistryAway, match="many unknown schemas"):
            processor.process(records)
        assert len(eventually(processor, records).dead_letters) == 120
    assert (processor.counts.samples, len(caching.Registry.of(flat)._unknown)) == (2, 150)
    assert len(registry.requests) <= 2 * 243
