"""The limits on a record. The limit on the number of features is `cdm.method.MAX_FEATURES`."""

MAX_RECORD_BYTES = 1_000_000
MAX_RECORD_VALUES = 2**20
"""The largest product of samples and features in one record."""
MAX_DECODED_VALUES = MAX_RECORD_BYTES // 2
"""The most values in an Avro or Protobuf record, where a value can take no bytes. JSON can hold as many."""
MAX_NESTING = 32
MAX_TEXT_BYTES = 256
"""The longest label or feature name, in bytes of UTF-8."""
MAX_CLASSES = 100_000
"""The most classes in one partition."""
