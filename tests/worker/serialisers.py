"""Writes registry records with confluent-kafka's own serialisers."""

import json
import tempfile
from pathlib import Path

from confluent_kafka.schema_registry import Schema, header_schema_id_serializer
from confluent_kafka.schema_registry.avro import AvroSerializer
from confluent_kafka.schema_registry.json_schema import JSONSerializer
from confluent_kafka.schema_registry.protobuf import ProtobufSerializer
from confluent_kafka.serialization import MessageField, SerializationContext
from google.protobuf import descriptor_pb2, descriptor_pool, message_factory
from google.type import date_pb2
from grpc_tools import protoc


def avro_record(name, **fields):
    return {"type": "record", "name": name, "fields": [{"name": n, "type": t} for n, t in fields.items()]}


def avro_writer(client, schema, references=(), **options):
    schema = Schema(json.dumps(schema), "AVRO", list(references))
    return _writer(lambda conf: AvroSerializer(client, schema, conf=conf), **options)


def json_writer(client, schema, **options):
    return _writer(lambda conf: JSONSerializer(json.dumps(schema), client, conf=conf), **options)


def protobuf_writer(client, message_type, **options):
    return _writer(lambda conf: ProtobufSerializer(message_type, client, conf=conf), **options)


def _writer(make, topic="events", in_header=False):
    """A function from an object to the parts of its record."""
    conf = {"subject.name.strategy.type": "TOPIC"}
    serialise = make(conf | ({"schema.id.serializer": header_schema_id_serializer} if in_header else {}))

    def write(event):
        headers = []
        value = serialise(event, SerializationContext(topic, MessageField.VALUE, headers))
        return {"value": value, "headers": headers}

    return write


def compile_proto(name, **files):
    """The class of a message. `files` are the texts of .proto files, by their names less the ending."""
    with tempfile.TemporaryDirectory() as folder:
        for stem, text in files.items():
            Path(folder, f"{stem}.proto").write_text(f'syntax = "proto3";\n{text}')
        compiled, standard = Path(folder, "all"), Path(protoc.__file__).with_name("_proto")
        google_types = Path(date_pb2.__file__).parents[2]
        options = [f"-I{folder}", f"-I{standard}", f"-I{google_types}", "--include_imports", f"-o{compiled}"]
        assert protoc.main(["protoc", *options, *(f"{stem}.proto" for stem in files)]) == 0
        pool = descriptor_pool.DescriptorPool()
        for file in descriptor_pb2.FileDescriptorSet.FromString(compiled.read_bytes()).file:
            pool.Add(file)
    return message_factory.GetMessageClass(pool.FindMessageTypeByName(name))
