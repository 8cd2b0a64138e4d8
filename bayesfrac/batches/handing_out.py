"""Handing a batch's jobs to Dask's workers, and collecting the outcomes."""

import time
from collections import deque
from concurrent.futures import CancelledError
from typing import Any

from bayesfrac.base.progress import progress_bar
from bayesfrac.batches.job import FolderNotShared, Job, Row
from bayesfrac.errors import BayesfracError, warn

_JOBS_A_THREAD = 3
"""Enough jobs are handed out to keep every worker busy, and no more, so that memory stays flat."""
_POLL_SECONDS = 0.02
_ROLL_CALL_SECONDS = 30
_EMPTY_ROLL_CALLS = 4
"""After so many in a row, the workers of a local cluster will not come back."""
_KILLER = "The worker that ran this fit died, and so did one that ran nothing else. It may have run out of memory."


class Workload:
    """When a worker dies, Dask blames every job that was queued on it. So each of those is tried again alone."""

    def __init__(self, jobs: list[Job]) -> None:
        self.rows: dict[tuple[int, ...], Row] = {job.position: job.row("pending") for job in jobs}
        """The summary so far."""
        self._waiting = deque(jobs)
        self._suspects: deque[Job] = deque()
        self._on_trial: Job | None = None
        self._running: dict[Any, Job] = {}

    def run(self, client: Any, progress: bool | None) -> None:
        with progress_bar(progress, len(self.rows), "Fits", "fit") as bar:
            while self._waiting or self._suspects or self._running:
                self._hand_out(client)
                future = self._next_finished(client)
                if self._collect(future):
                    bar.update()
                bar.total = len(self.rows)

    def _hand_out(self, client: Any) -> None:
        if self._waiting:
            room = _JOBS_A_THREAD * max(sum(client.nthreads().values()), 1)
            while self._waiting and len(self._running) < room:
                self._submit(client, self._waiting.popleft())
        elif self._suspects and not self._running:
            self._on_trial = self._suspects.popleft()
            self._submit(client, self._on_trial)

    def _submit(self, client: Any, job: Job) -> None:
        self._running[client.submit(job.run, pure=False)] = job

    def _next_finished(self, client: Any) -> Any:
        watch = _Watch(client)
        while not (finished := [future for future in self._running if future.done()]):
            time.sleep(_POLL_SECONDS)
            watch.look()
        return finished[0]

    def _collect(self, future: Any) -> bool:
        """Take in a job's outcome, and say whether that finishes a row."""
        from distributed import KilledWorker

        job = self._running.pop(future)
        if future.cancelled():
            raise CancelledError
        try:
            outcome = future.result()
        except KilledWorker:
            if job is not self._on_trial:
                self._suspects.append(job)
                return False
            outcome = job.failure(BayesfracError(_KILLER))
        except FolderNotShared:
            raise
        except Exception as error:  # The job never ran: a worker lacks the package, say.
            outcome = job.failure(error)
        if isinstance(outcome, list):
            self._replace(job, outcome)
            return False
        self.rows[job.position] = outcome
        return True

    def _replace(self, job: Job, parts: list[Job]) -> None:
        del self.rows[job.position]
        self.rows |= {part.position: part.row("pending") for part in parts}
        self._waiting.extendleft(reversed(parts))


class _Watch:
    """Notices a cluster that has no workers left. Dask may fail to restart one that dies as it starts."""

    def __init__(self, client: Any) -> None:
        self._client = client
        self._last_call = time.monotonic()
        self._empty_calls = 0

    def look(self) -> None:
        if time.monotonic() - self._last_call < _ROLL_CALL_SECONDS:
            return
        self._last_call = time.monotonic()
        self._empty_calls = 0 if self._client.nthreads() else self._empty_calls + 1
        is_local = self._client.cluster is not None
        if is_local and self._empty_calls == _EMPTY_ROLL_CALLS:
            raise BayesfracError("The workers died and did not restart. Finished fits are safe: run the batch again.")
        if not is_local and self._empty_calls == 1:
            warn("The scheduler has no workers, so the batch is waiting for one.")
