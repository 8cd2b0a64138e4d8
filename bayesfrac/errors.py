"""The errors and warnings that bayesfrac raises on purpose."""

import inspect
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path


class BayesfracError(ValueError):
    """Bad data or options. The message names the cause and the cure."""


class DataError(BayesfracError):
    """A recording cannot be read or used as it is."""


class OptionError(BayesfracError):
    """An argument has a value that cannot be used."""


class StorageError(BayesfracError):
    """A result cannot be written, or a file is not a result that this version can open."""


class BayesfracWarning(UserWarning):
    """Something was handled, but the user should know."""


class DataNotice(BayesfracWarning):
    """Part of a recording was left out or reinterpreted."""


class ConvergenceWarning(BayesfracWarning):
    """A fit stopped early or failed a diagnostic check."""


class StabilityWarning(BayesfracWarning):
    """A model's states grow without bound."""


def warn(message: str, category: type[BayesfracWarning] = BayesfracWarning) -> None:
    """Warn at the first calling line outside this package."""
    package = str(Path(__file__).parent)
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_code.co_filename.startswith(package):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


@contextmanager
def quietly() -> Iterator[None]:
    """Hold back the package's warnings. A fit keeps them, as its `message` and `notices`."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", BayesfracWarning)
        yield
