"""Progress bars."""

import sys
import threading
from typing import Any, Self

from tqdm import tqdm

_TICK = 1.0
"""In seconds."""


def progress_bar(show: bool | None, total: int | None, description: str, unit: str = "it") -> Any:
    """A bar on standard error. With `show=None` it appears in a terminal or a notebook, once a job takes a second."""
    interactive = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
    hidden = not (interactive if show is None else show)
    timing = {"delay": 0 if show else _TICK, "leave": bool(show), "miniters": 0}
    return _Bar(total=total, desc=description, unit=unit, disable=hidden, **timing)


def say(line: str) -> None:
    """A line on standard error, above any bar."""
    tqdm.write(line, sys.stderr)


class _Bar(tqdm):
    """In a `with` block its clock runs even while nothing is counted, as when JAX compiles."""

    monitor_interval = 0  # no background thread that outlives the bar

    def __enter__(self) -> Self:
        self._ended = threading.Event()
        self._clock = threading.Thread(target=self._tick, daemon=True)
        if not self.disable:
            self._clock.start()
        return self

    def __exit__(self, *error: Any) -> None:
        self._ended.set()
        if self._clock.is_alive():
            self._clock.join()
        super().__exit__(*error)

    def _tick(self) -> None:
        while not self._ended.wait(_TICK):
            self.update(0)
