"""Suggestions for a name that is not known."""

import difflib
from collections.abc import Iterable


def suggestion(name: str, known: Iterable[str]) -> str:
    """The end of a message: the nearest known name, or else all of them if they are few."""
    names = sorted(known)
    if nearest := difflib.get_close_matches(name, names, n=1):
        return f"; did you mean {nearest[0]}?"
    return f"; choose from {', '.join(names)}" if 0 < len(names) <= 12 else ""
