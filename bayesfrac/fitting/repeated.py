"""For callers that make many fits, and warn once about all of them."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

from bayesfrac.errors import BayesfracWarning

if TYPE_CHECKING:
    from bayesfrac.results.fit import Fit


@contextmanager
def quietly() -> Iterator[None]:
    """Hold back the package's warnings. A fit keeps them, as its `message` and `notices`."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", BayesfracWarning)
        yield


def fit_quietly(data: Any, **keywords: Any) -> "Fit":
    """One fit of many. Ctrl-C stops the caller too, where a single fit would return its best so far."""
    from bayesfrac.fitting.dispatch import fit

    with quietly():
        result = fit(data, progress=False, **keywords)
    if result.interrupted:
        raise KeyboardInterrupt
    return result
