"""Hints to the compiler. None changes a result, and each is dropped where the compiler does not know it."""

from collections.abc import Callable
from functools import cache, wraps
from typing import Any, ParamSpec, TypeVar

import jax
from jax.experimental.xla_metadata import set_xla_metadata

P = ParamSpec("P")
R = TypeVar("R")


def compiled(*static: str) -> Callable[[Callable[P, R]], Callable[P, R]]:
    """`jax.jit` for a large program that is never called from another, set up to halve its compile time."""

    def decorate(function: Callable[P, R]) -> Callable[P, R]:
        program = cache(lambda: jax.jit(function, static_argnames=static, compiler_options=_quick_options()))
        return wraps(function)(lambda *args, **kwargs: program()(*args, **kwargs))

    return decorate


def as_one_kernel(function: Callable[[], R]) -> R:
    """Run a loop of tiny elementwise steps as one kernel. Otherwise each step pays to dispatch every operation."""
    return set_xla_metadata(jax.jit(function)(), xla_cpu_small_call="true", inlineable="false")


def _quick_options() -> dict[str, Any]:
    """Only JAX 0.10 is known to have this option, and the compiler refuses one that it does not know."""
    return {"xla_cpu_use_fusion_emitters": False} if jax.__version__.startswith("0.10.") else {}
