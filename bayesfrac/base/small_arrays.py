"""One BLAS thread, which suits many operations on small arrays. It holds only while the function runs."""

from collections.abc import Callable
from functools import cache, wraps
from typing import ParamSpec, TypeVar

from threadpoolctl import ThreadpoolController

P = ParamSpec("P")
R = TypeVar("R")


def for_small_arrays(function: Callable[P, R]) -> Callable[P, R]:
    """NumPy and SciPy each bring a pool of threads, and on small matrices the two spin and slow each other down."""

    @wraps(function)
    def tuned(*args: P.args, **kwargs: P.kwargs) -> R:
        with _thread_pools().limit(limits=1, user_api="blas"):
            return function(*args, **kwargs)

    return tuned


@cache
def _thread_pools() -> ThreadpoolController:
    """Looking for them takes as long as a small fit, so it is done once, with SciPy's loaded."""
    import scipy.linalg  # noqa: F401

    return ThreadpoolController()
