"""What a record may not exceed. The limit on features is the library's."""

MAX_RECORD_BYTES = 1_000_000
MAX_RECORD_VALUES = 2**20
"""Samples times features, in one record."""
MAX_DECODED_VALUES = MAX_RECORD_BYTES // 2
"""In an Avro or Protobuf record, where a value can take no bytes: as many as JSON has room for."""
MAX_NESTING = 32
MAX_TEXT_BYTES = 256
"""Of a label or a feature's name, in UTF-8."""
MAX_CLASSES = 100_000
"""In one partition."""
