"""Ctrl-C that is never lost.

Python raises `KeyboardInterrupt` in whatever code is running. A library that is being imported may swallow it or abort
the process, and in a callback of the garbage collector, such as JAX has, it is ignored. There it is tried again.
"""

import _thread
import signal
import sys
import threading
import time
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType

RETRY_SECONDS = 0.05
PATIENCE_SECONDS = 10
"""How long an import may hold Ctrl-C back."""


@contextmanager
def reliable_ctrl_c() -> Iterator[None]:
    """A thread cannot take signals, and a program that handles or ignores Ctrl-C keeps its way."""
    in_main_thread = threading.current_thread() is threading.main_thread()
    if not in_main_thread or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
        yield
        return
    relay = _Relay()
    signal.signal(signal.SIGINT, relay.on_signal)
    sys.unraisablehook = relay.on_unraisable
    try:
        yield
    finally:
        was_waiting = relay.stop_waiting()
        sys.unraisablehook = relay.usual_hook
        signal.signal(signal.SIGINT, signal.default_int_handler)
    if was_waiting:
        raise KeyboardInterrupt


class _Relay:
    """Holds a Ctrl-C until it can be raised."""

    def __init__(self) -> None:
        self.usual_hook = sys.unraisablehook
        self._waiting_since: float | None = None

    def on_signal(self, number: int, frame: FrameType | None) -> None:
        waited = 0.0 if self._waiting_since is None else time.monotonic() - self._waiting_since
        if waited < PATIENCE_SECONDS and _is_unsafe(frame):
            self._wait()
            return
        self.stop_waiting()
        raise KeyboardInterrupt

    def on_unraisable(self, failure: "sys.UnraisableHookArgs") -> None:
        if issubclass(failure.exc_type, KeyboardInterrupt):
            self._wait()
        else:
            self.usual_hook(failure)

    def stop_waiting(self) -> bool:
        was_waiting = self._waiting_since is not None
        self._waiting_since = None
        return was_waiting

    def _wait(self) -> None:
        if self._waiting_since is None:
            self._waiting_since = time.monotonic()
        _thread.start_new_thread(self._try_again, ())  # `threading` takes locks that the interrupted code may hold.

    def _try_again(self) -> None:
        time.sleep(RETRY_SECONDS)
        if self._waiting_since is not None:
            _thread.interrupt_main()


def _is_unsafe(frame: FrameType | None) -> bool:
    """Whether an exception could be lost here: in an import, or in the hook for lost exceptions itself."""
    if frame is None:
        return False
    callers = [caller.f_code for caller, _ in traceback.walk_stack(frame)]
    importing = any(code.co_filename.startswith("<frozen importlib") for code in callers)
    return importing or _Relay.on_unraisable.__code__ in callers
