"""Tells which samples already have their outcome in an outcome record, so that none is counted twice.

`cdm ingest --topic` of the samples topic adds outcomes for the other samples. `cdm produce` says in a header
whether it wrote them. An ingest that copies is always responsible for the outcomes of its own copies, which
have no such header, because one on every copy would slow both ingest and the workers.
"""

from worker.reading.mapping.described import is_described
from worker.records.record import Headers

_HEADER = "cdm-counted"
COUNTED: Headers = [(_HEADER, b"1")]
NOT_COUNTED: Headers = [(_HEADER, b"0")]
"""Needed only on a record in the format of ingest's copies."""


def is_counted(value: bytes | None, headers: Headers | None) -> bool:
    """Whether the writer of this sample record is responsible for its outcomes."""
    for name, answer in headers or ():
        if name == _HEADER:
            return answer == b"1"
    return is_described(value or b"")
