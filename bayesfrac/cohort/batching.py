"""`batch`: one fit for each of many files or trials, resumable, with a summary table."""

import os
from collections import deque
from collections.abc import Iterable
from concurrent.futures import CancelledError
from pathlib import Path
from typing import Any

import pandas as pd

from bayesfrac.base import checks
from bayesfrac.base.phrases import listing
from bayesfrac.base.progress import progress_bar
from bayesfrac.cohort import cluster
from bayesfrac.cohort.excerpt import Excerpt, is_path
from bayesfrac.cohort.folder import SUMMARY, claim, clear_scratch
from bayesfrac.cohort.job import Job, Row
from bayesfrac.cohort.planning import are_names, list_sources, sort_keywords
from bayesfrac.cohort.safe_csv import write_csv
from bayesfrac.errors import BayesfracError, ConvergenceWarning, OptionError, warn

_COUNTS = ["n_samples", "n_channels", "n_latent", "n_inputs", "lags"]
_COLUMNS = ["name", "source", "trial", "status", "converged", "file", "error", "message", "notices", "method"]
_JOBS_A_THREAD = 3
"""Enough jobs are handed out to keep every worker busy, and no more, so that memory stays flat."""


def batch(
    sources: Any,
    out: str | os.PathLike[str],
    *,
    trials: str | int | Iterable[str | int] | None = None,
    offset: float = 0,
    duration: float | None = None,
    each_trial: bool = False,
    workers: int | None = None,
    scheduler: str | None = None,
    overwrite: bool = False,
    progress: bool | None = None,
    **keywords: Any,
) -> pd.DataFrame:
    """Fit each source on Dask, and save the fits and `summary.csv` in the folder `out`.

    Running it again resumes: a fit is reused if it is whole and was made from the same data with the same settings.
    A source that fails has its error recorded, and the others go on.

    Args:
        sources: Paths, or anything else that `fit` takes, as a list or as a dict by name.
        out: The folder, which is made if need be.
        trials: Cut each source at the events with these labels. `offset` and `duration` are as for `cut_trials`.
        each_trial: Fit each trial (or epoch, or segment) alone. By default a source's trials share one fit.
        workers: Processes to start on this machine; by default one a core.
        scheduler: The address of a running Dask scheduler, to use instead. Its workers must see the same files.
        overwrite: Fit everything anew, and replace files that no batch wrote.
        progress: Whether to show a progress bar. By default one shows in terminals and notebooks.
        **keywords: Those of `read` (for paths) and of `fit`. `known_inputs` may name columns of the files.

    Returns:
        The summary, one row a fit, with its `status` ("fitted", "reused" or "failed"), `converged` and orders.
    """
    found, (reading, fitting) = list_sources(sources), sort_keywords(keywords)
    known = fitting.pop("known_inputs") if are_names(fitting.get("known_inputs")) else None
    excerpt = Excerpt(read=reading, known=known, trials=trials, offset=offset, duration=duration)
    if (for_files := [*reading, *["known_inputs"] * bool(known)]) and not all(is_path(one.data) for one in found):
        raise OptionError(f"{listing(for_files)} would pick from files, but some data is in memory. Pick beforehand.")
    if trials is not None and fitting.get("known_inputs") is not None:
        raise OptionError("With trials, known_inputs must name columns of the files, so that they are cut alike.")
    if workers is not None and scheduler is not None:
        raise OptionError("workers starts a cluster and scheduler joins one. Give one of them.")
    workers = None if workers is None else checks.whole("workers", workers, 1, 1024)
    each_trial, overwrite = checks.flag("each_trial", each_trial), checks.flag("overwrite", overwrite)
    cluster.require_dask()

    folder = Path(out).expanduser().absolute()
    names = claim(folder, [source.key for source in found], overwrite)
    jobs = [
        Job(
            name=name,
            source=source.label,
            data=source.data,
            excerpt=excerpt,
            keywords=fitting,
            folder=folder,
            each_trial=each_trial,
            overwrite=overwrite,
            position=(index,),
        )
        for index, (name, source) in enumerate(zip(names, found, strict=True))
    ]
    rows = {job.position: job.row("pending") for job in jobs}
    most = None if each_trial else len(jobs)
    clear_scratch(folder)
    try:
        with cluster.local_client(workers, most) if scheduler is None else cluster.remote_client(scheduler) as client:
            try:
                _run(client, deque(jobs), rows, progress)
            except (OSError, CancelledError) as error:
                raise BayesfracError(
                    "The scheduler was lost, or cancelled the work. Finished fits are safe: run the batch again."
                ) from error
            finally:
                table = _table(rows)
                write_csv(table, folder / SUMMARY)
    finally:
        clear_scratch(folder)
    _warn_of_trouble(table, folder / SUMMARY)
    return table


def _run(client: Any, waiting: deque[Job], rows: dict[tuple[int, ...], Row], progress: bool | None) -> None:
    """Hand out the jobs, and put each outcome in `rows` as it arrives."""
    from distributed import KilledWorker, as_completed

    running: dict[Any, Job] = {}
    finished = as_completed(loop=client.loop)
    with progress_bar(progress, len(waiting), "Fits", "fit") as bar:
        while waiting or running:
            room = _JOBS_A_THREAD * max(sum(client.nthreads().values()), 1) if waiting else 0
            while waiting and len(running) < room:
                job = waiting.popleft()
                future = client.submit(job.run, pure=False)
                running[future] = job
                finished.add(future)
            future = next(finished)
            job = running.pop(future)
            if future.cancelled():
                raise CancelledError
            try:
                outcome = future.result()
            except KilledWorker:
                outcome = job.failure(BayesfracError("Every worker that tried this fit died. Use fewer workers."))
            except Exception as error:  # The job never ran: a worker lacks the package, say.
                outcome = job.failure(error)
            if isinstance(outcome, list):
                del rows[job.position]
                rows |= {part.position: part.row("pending") for part in outcome}
                waiting.extendleft(reversed(outcome))
                bar.total = len(rows)
            else:
                rows[job.position] = outcome
                bar.update()


def _table(rows: dict[tuple[int, ...], Row]) -> pd.DataFrame:
    table = pd.DataFrame([rows[position] for position in sorted(rows)])
    columns = list(dict.fromkeys([*_COLUMNS, *_COUNTS, "seconds", *table.columns]))
    return table.reindex(columns=columns).astype(dict.fromkeys(_COUNTS, "Int64"))


def _warn_of_trouble(table: pd.DataFrame, summary: Path) -> None:
    failed = table["status"] == "failed"
    if failed.any():
        warn(f"{failed.sum()} of {len(table)} fits failed: {listing(table['name'][failed].tolist())}. See {summary}.")
    if (unsure := ~failed & ~table["converged"]).any():
        names = listing(table["name"][unsure].tolist())
        warn(f"{unsure.sum()} of {len(table)} fits did not converge: {names}. See {summary}.", ConvergenceWarning)
