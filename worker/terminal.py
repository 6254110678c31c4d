"""Shows users' text in a terminal as text."""

from rich.text import Text


def printable(text: str) -> str:
    r"""`text` with control characters spelled out, so that a label cannot move the cursor or forge a line.

    >>> print(printable("café\x1b[2J\n"))
    café\x1b[2J\n
    """
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


def plain(text: str, style: str = "") -> Text:
    """`text` for Rich, which would otherwise read square brackets as markup."""
    return Text(printable(text), style=style)
