"""Settings that suit many operations on small arrays. They hold only while the function runs."""

from collections.abc import Callable
from functools import cache, wraps
from typing import ParamSpec, TypeVar

import numpy as np
from threadpoolctl import ThreadpoolController

P = ParamSpec("P")
R = TypeVar("R")

_SHORTEST_ROW = 256


def for_small_arrays(function: Callable[P, R]) -> Callable[P, R]:
    """NumPy and SciPy each bring a pool of threads, and on many small matrices the two spin and slow each other down.

    NumPy also copies broadcast rows that are shorter than its buffer, which doubles the cost of a product.
    """

    @wraps(function)
    def tuned(*args: P.args, **kwargs: P.kwargs) -> R:
        with _thread_pools().limit(limits=1, user_api="blas"), np.errstate():
            np.setbufsize(_SHORTEST_ROW)
            return function(*args, **kwargs)

    return tuned


@cache
def _thread_pools() -> ThreadpoolController:
    """Looking for them takes as long as a small fit, so it is done once, with SciPy's loaded."""
    import scipy.linalg  # noqa: F401

    return ThreadpoolController()
