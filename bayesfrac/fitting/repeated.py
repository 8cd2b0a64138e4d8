"""For callers that make many fits, and warn once about all of them."""

from typing import TYPE_CHECKING, Any

from bayesfrac.errors import quietly

if TYPE_CHECKING:
    from bayesfrac.results.fit import Fit


def fit_quietly(data: Any, **keywords: Any) -> "Fit":
    """One fit of many. Ctrl-C stops the caller too, where a single fit would return its best so far."""
    from bayesfrac.fitting.dispatch import fit

    with quietly():
        result = fit(data, progress=False, **keywords)
    if result.interrupted:
        raise KeyboardInterrupt
    return result
