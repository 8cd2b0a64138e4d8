"""Compiled code on several cores. It releases the interpreter lock, so threads are enough."""

import threading
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

from bayesfrac.base.cores import usable_cores
from bayesfrac.dynamics.precision import float64

R = TypeVar("R")


def in_parallel(work: Callable[[Any, threading.Event], R], items: Iterable[Any]) -> list[R]:
    """`work(item, stop)` for each item, one to a core. Long work should heed `stop`, set on an error or Ctrl-C."""
    stop, pool = threading.Event(), ThreadPoolExecutor(usable_cores())
    try:
        return [future.result() for future in [pool.submit(float64(work), item, stop) for item in items]]
    finally:
        stop.set()
        pool.shutdown(cancel_futures=True)
