"""Progress bars."""

import sys
from typing import Any

from tqdm import tqdm


def progress_bar(show: bool | None, total: int | None, description: str, unit: str = "it") -> Any:
    """A bar on standard error. With `show=None` it appears in a terminal or a notebook, once a job takes a second."""
    interactive = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
    hidden = not (interactive if show is None else show)
    return _Bar(total=total, desc=description, unit=unit, disable=hidden, delay=0 if show else 1, leave=bool(show))


def say(line: str) -> None:
    """A line on standard error, above any bar."""
    tqdm.write(line, sys.stderr)


class _Bar(tqdm):
    monitor_interval = 0  # no background thread that outlives the bar
