"""A Dask client, on the user's scheduler or on a cluster that lives as long as the batch."""

import logging
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from importlib.machinery import ModuleSpec
from typing import Any

from bayesfrac.errors import OptionError, warn

_LOOPBACK = "127.0.0.1"
_WORKER_ENVIRONMENT = {
    # A worker is one core: threads within it would only fight the other workers.
    **dict.fromkeys(["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"], "1"),
    "PJRT_NPROC": "1",
}
_CONFIG = {
    "distributed.nanny.pre-spawn-environ": _WORKER_ENVIRONMENT,
    "distributed.scheduler.allowed-failures": 0,  # The batch itself tries a dead worker's jobs again.
    "distributed.worker.profile.enabled": False,
    "distributed.scheduler.http.routes": [],
    "distributed.worker.http.routes": [],
}
_LEAVE_CTRL_C_TO_THE_CLIENT = "import signal\nsignal.signal(signal.SIGINT, signal.SIG_IGN)\n"


def require_dask() -> None:
    try:
        import distributed  # noqa: F401
    except ImportError:
        raise OptionError(
            "batch needs Dask, which is the extra bayesfrac[batch]. Install it with: pip install 'dask[distributed]'"
        ) from None


@contextmanager
def remote_client(address: str) -> Iterator[Any]:
    from distributed import Client

    try:
        client = Client(address, set_as_default=False)
    except (OSError, ValueError, TypeError) as error:
        raise OptionError(
            f"Cannot reach a Dask scheduler at {address} ({error}). Start one with `dask scheduler` and give the "
            "address that it prints, or leave the scheduler out to work on this machine."
        ) from error
    with client:
        if not client.nthreads():
            warn(f"The scheduler has no workers yet, so the batch is waiting. Start one: dask worker {address}")
        yield client


@contextmanager
def local_client(workers: int | None, most: int | None) -> Iterator[Any]:
    """Single-threaded worker processes, by default one a core, and never more than `most`."""
    import dask.config
    from dask.system import CPU_COUNT
    from distributed import Client, LocalCluster

    workers = workers or CPU_COUNT
    if most is not None:
        workers = min(workers, most)
    with _spawning(), dask.config.set(_CONFIG):
        cluster = LocalCluster(
            n_workers=workers,
            threads_per_worker=1,
            processes=True,
            host=_LOOPBACK,
            dashboard_address=None,
            scheduler_kwargs={"dashboard_address": f"{_LOOPBACK}:0"},
            memory_limit=None,
            silence_logs=logging.CRITICAL,
            preload=[_LEAVE_CTRL_C_TO_THE_CLIENT],
        )
        try:
            with Client(cluster, set_as_default=False) as client:
                yield client
        finally:
            with suppress(TimeoutError):  # On a busy machine a killed worker is slow to go. The work is done anyway.
                cluster.close()


@contextmanager
def _spawning() -> Iterator[None]:
    """Keep new workers from running the user's script again, and undo what Dask sets in the environment for them."""
    main = sys.modules["__main__"]
    spec = getattr(main, "__spec__", None)
    environment = {name: os.environ.get(name) for name in [*_WORKER_ENVIRONMENT, "PYTHONHASHSEED", "__DASK_PARENT_PID"]}
    main.__spec__ = ModuleSpec("__main__", None)  # multiprocessing does not import a main module of this name
    try:
        yield
    finally:
        main.__spec__ = spec
        for name, value in environment.items():
            if value is None:
                os.environ.pop(name, None)
            else:
                os.environ[name] = value
