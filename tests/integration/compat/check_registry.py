"""The tests that any Schema Registry should pass, on a real one. `make compat` runs them."""

import os

import pytest

from tests.broker.apicurio import VERSION, Apicurio
from tests.integration.records.test_recipes import (  # noqa: F401
    expected,
    test_every_recipe_gives_the_same_alerts_live_and_replayed,
)
from tests.worker.reading.conftest import flat  # noqa: F401
from tests.worker.reading.test_avro_and_protobuf import (  # noqa: F401
    test_a_schema_may_be_a_union_of_references,
    test_as_a_schema_evolves_a_new_field_is_unknown_and_a_dropped_one_missing,
    test_avro_with_references_unions_enums_decimals_and_times,
    test_protobuf_with_imports_nested_types_and_presence,
)
from tests.worker.reading.test_registry import SCHEMA, unknown
from tests.worker.serialisers import avro_writer
from tests.worker.streams import run
from worker.errors import UserError


@pytest.fixture
def registry(request, tmp_path):
    if "in_header" in request.fixturenames and request.getfixturevalue("in_header"):
        pytest.skip("Apicurio gives schemas no GUID to put in a header")
    with Apicurio(tmp_path, os.environ.get("APICURIO_VERSION", VERSION)) as registry:
        yield registry


def test_unknown_ids_are_dead_letters_and_a_wrong_path_is_not(registry, flat):  # noqa: F811
    good = avro_writer(registry.client(), SCHEMA)({"y": 1, "a": 1})
    processor, output = run(flat, [*unknown(range(1000, 1040)), good])
    assert [letter.reason for letter in output.dead_letters] == ["unknown_schema"] * 40
    assert processor.counts.samples == 1
    with pytest.raises(UserError, match="is no Schema Registry"):
        run(flat.model_copy(update={"schema_registry_url": registry.url.replace("/v7", "/v0")}), [good])


def test_protobuf_that_was_registered_as_text_is_refused_with_the_cause(registry, flat):  # noqa: F811
    text = 'syntax = "proto3"; message E { int32 y = 1; int32 a = 2; }'
    number = registry.register("text", {"schema": text, "schemaType": "PROTOBUF"})["id"]
    [letter] = run(flat, [b"\0" + number.to_bytes(4) + b"\0\x08\x01"])[1].dead_letters
    assert "format=serialized" in letter.detail
