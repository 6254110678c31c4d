"""Formats users' text and times so that they are safe to show in a terminal."""

import sys
from datetime import UTC, datetime

from rich.text import Text

KIND_STYLES = {"drift": "bold red", "budget": "bold yellow", "shares": "bold green", "break": "bold magenta"}
"""The style in which each kind of alert is named."""


def printable(text: str) -> str:
    r"""`text` with control characters spelled out, so that a label cannot move the cursor or forge a line.

    >>> print(printable("café\x1b[2J\n"))
    café\x1b[2J\n
    """
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


def plain(text: str, style: str = "") -> Text:
    """Wraps `text` for Rich, which would otherwise read square brackets as markup."""
    return Text(printable(text), style=style)


def utc_time(milliseconds: int) -> str:
    """An event time as a date and time, or as a number if it is beyond the calendar."""
    try:
        return f"{datetime.fromtimestamp(milliseconds // 1000, UTC):%Y-%m-%d %H:%M:%S} UTC"
    except (ValueError, OverflowError, OSError):  # a producer may stamp a record with any number
        return f"{milliseconds} ms"


def print_notice(notice: str) -> None:
    """Prints a line on standard error, so that it stays out of piped output."""
    print(f"cdm: {printable(notice)}", file=sys.stderr, flush=True)
