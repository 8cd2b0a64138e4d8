"""Small pieces of the sentences in messages and reports."""

from collections.abc import Sequence


def listing(items: Sequence[object], most: int = 12) -> str:
    """Items for a message, shortened if there are many."""
    text = ", ".join(str(item) for item in items[:most])
    return text if len(items) <= most else f"{text} and {len(items) - most} more"


def counted(number: int, noun: str, ending: str = "s") -> str:
    """Such as "1 lag" or "2,000 samples"."""
    return f"{number:,} {noun}" if number == 1 else f"{number:,} {noun}{ending}"
