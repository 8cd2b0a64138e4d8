"""Double precision as a scope, so that the user's JAX settings stay as they are."""

from collections.abc import Callable
from functools import wraps
from typing import Any, ParamSpec, TypeVar

import jax
import numpy as np

P = ParamSpec("P")
R = TypeVar("R")

Array = Any
"""A JAX or NumPy array. Kernels take either."""


def float64(function: Callable[P, R]) -> Callable[P, R]:
    """Run `function` with 64-bit JAX. The scope is per thread: a function given to a worker needs its own."""

    @wraps(function)
    def scoped(*args: P.args, **kwargs: P.kwargs) -> R:
        with jax.enable_x64(True):
            return function(*args, **kwargs)

    return scoped


def to_numpy(tree: R) -> R:
    """The same tree with NumPy leaves."""
    return jax.tree.map(np.array, tree)
