"""Finds the `CDM_*` variables in `.env` and the environment."""

import codecs
import io
import os
import re
from pathlib import Path

from dotenv.parser import parse_stream

from worker.errors import UserError

PREFIX = "CDM_"

# Kubernetes gives every pod variables for every Service: one named cdm-kafka becomes CDM_KAFKA_PORT=tcp://…
_SERVICE_NAME = re.compile(r".*_(SERVICE_HOST|SERVICE_PORT(_\w+)?|PORT_\d+_(TCP|UDP|SCTP)(_\w+)?)")
_SERVICE_VALUE = re.compile(r"(tcp|udp|sctp)://")


def variables(env_file: Path = Path(".env")) -> dict[str, str]:
    """The non-empty variables, by lower-case name without the prefix. The environment overrides the file."""
    found = {}
    for name, value in [*_read_env_file(env_file), *os.environ.items()]:
        name = name.upper()
        injected = _SERVICE_NAME.fullmatch(name) or (name.endswith("_PORT") and _SERVICE_VALUE.match(value))
        if name.startswith(PREFIX) and value and not injected:
            found[name.removeprefix(PREFIX).lower()] = value
    return found


def _read_env_file(path: Path) -> list[tuple[str, str]]:
    if not path.is_file():
        return []
    try:
        data = path.read_bytes()
        text = data.decode(
            "utf-16" if data[:2] in (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE) else "utf-8-sig"
        )
    except OSError as error:
        raise UserError(f"cannot read {path}: {error.strerror}") from None
    except UnicodeError:
        # Guessing a code page could change a password unnoticed, so bad bytes in a value are refused below.
        text = data.decode("utf-8", errors="replace")
    if "\0" in text:
        raise UserError(f"{path} is not UTF-8 text: save it as UTF-8")
    pairs = []
    for binding in parse_stream(io.StringIO(text, newline=None)):
        source = binding.original.string
        line = binding.original.line + source[: len(source) - len(source.lstrip())].count("\n")
        ours = source.strip().upper().removeprefix("EXPORT ").startswith(PREFIX)
        if ours and binding.value is None:
            raise UserError(f"{path}, line {line}: expected NAME=value")
        if ours and "\ufffd" in (binding.value or ""):
            raise UserError(f"{path}, line {line}: the value is not UTF-8 text: save the file as UTF-8")
        if binding.key and binding.value is not None:
            pairs.append((binding.key, binding.value))
    return pairs
