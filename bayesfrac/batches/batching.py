"""`batch`: one fit for each of many files or trials, resumable, with a summary table."""

import os
from collections.abc import Iterable
from concurrent.futures import CancelledError
from pathlib import Path
from typing import Any

import pandas as pd

from bayesfrac.base import checks
from bayesfrac.base.phrases import listing
from bayesfrac.batches import cluster
from bayesfrac.batches.excerpt import Excerpt
from bayesfrac.batches.folder import SUMMARY, claim, in_use
from bayesfrac.batches.handing_out import Workload
from bayesfrac.batches.job import Job, Row
from bayesfrac.batches.planning import are_names, check_excerpt, list_sources, sort_keywords
from bayesfrac.batches.safe_csv import write_csv
from bayesfrac.errors import BayesfracError, ConvergenceWarning, OptionError, warn

_COUNTS = ["n_samples", "n_channels", "n_latent", "n_inputs", "lags"]
_DISCOVERY_COUNTS = ["n_channels", "n_links", "n_causes"]
_COLUMNS = ["name", "source", "trial", "status", "converged", "file", "error", "message", "notices", "method"]


def batch(
    sources: Any,
    out: str | os.PathLike[str],
    *,
    trials: str | int | Iterable[str | int] | None = None,
    offset: float = 0,
    duration: float | None = None,
    each_trial: bool = False,
    discover: bool = False,
    workers: int | None = None,
    scheduler: str | None = None,
    overwrite: bool = False,
    progress: bool | None = None,
    **keywords: Any,
) -> pd.DataFrame:
    """Fit each source on Dask, and save the fits and `summary.csv` in the folder `out`.

    Running it again resumes: a fit is reused if it is whole and was made from the same data with the same settings.
    A source that fails has its error recorded, and the others go on. A second batch in the same folder is refused.

    Args:
        sources: Paths, or anything else that `fit` takes, as a list or as a dict by name.
        out: The folder, which is made if need be.
        trials: Cut each source at the events with these labels. `offset` and `duration` are as for `cut_trials`.
        each_trial: Fit each trial (or epoch, or segment) alone. By default a source's trials share one fit.
        discover: Run `discover` in place of `fit`, with its keywords. The summary then counts links and causes.
        workers: Processes to start on this machine; by default one a core.
        scheduler: The address of a running Dask scheduler, to use instead. Its workers must see the same files.
        overwrite: Fit everything anew, and replace files that no batch wrote.
        progress: Whether to show a progress bar. By default one shows in terminals and notebooks.
        **keywords: Those of `read` (for paths) and of `fit`. `known_inputs` may name columns of the files.

    Returns:
        The summary, one row a fit, with its `status` ("fitted", "reused" or "failed"), `converged` and orders.
    """
    found = list_sources(sources)
    reading, fitting = sort_keywords(keywords, checks.flag("discover", discover))
    known = fitting.pop("known_inputs") if are_names(fitting.get("known_inputs")) else None
    excerpt = Excerpt(read=reading, known=known, trials=trials, offset=offset, duration=duration)
    check_excerpt(excerpt, found, fitting)
    if workers is not None and scheduler is not None:
        raise OptionError("workers starts a cluster and scheduler joins one. Give one of them.")
    workers = None if workers is None else checks.whole("workers", workers, 1, 1024)
    each_trial = checks.flag("each_trial", each_trial)
    overwrite = checks.flag("overwrite", overwrite)
    cluster.require_dask()

    folder = Path(out).expanduser().absolute()
    most_workers = None if each_trial else len(found)
    connection = cluster.local_client(workers, most_workers) if scheduler is None else cluster.remote_client(scheduler)
    with in_use(folder) as token:
        names = claim(folder, [source.key for source in found], overwrite)
        jobs = [
            Job(
                name=name,
                source=source.label,
                data=source.data,
                excerpt=excerpt,
                keywords=fitting,
                folder=folder,
                token=token,
                each_trial=each_trial,
                discover=discover,
                overwrite=overwrite,
                position=(index,),
            )
            for index, (name, source) in enumerate(zip(names, found, strict=True))
        ]
        with connection as client:
            table = _run(client, Workload(jobs), folder / SUMMARY, discover, progress)
    _warn_of_trouble(table, folder / SUMMARY)
    return table


def _run(client: Any, workload: Workload, summary: Path, discover: bool, progress: bool | None) -> pd.DataFrame:
    """The summary is written however the work ends."""
    try:
        workload.run(client, progress)
    except (OSError, CancelledError) as error:
        raise BayesfracError(
            "The scheduler was lost, or cancelled the work. Finished fits are safe: run the batch again."
        ) from error
    finally:
        table = _table(workload.rows, _DISCOVERY_COUNTS if discover else _COUNTS)
        write_csv(table, summary)
    return table


def _table(rows: dict[tuple[int, ...], Row], counts: list[str]) -> pd.DataFrame:
    table = pd.DataFrame([rows[position] for position in sorted(rows)])
    columns = list(dict.fromkeys([*_COLUMNS, *counts, "seconds", *table.columns]))
    return table.reindex(columns=columns).astype(dict.fromkeys(counts, "Int64"))


def _warn_of_trouble(table: pd.DataFrame, summary: Path) -> None:
    failed = table["status"] == "failed"
    if failed.any():
        warn(f"{failed.sum()} of {len(table)} fits failed: {listing(table['name'][failed].tolist())}. See {summary}.")
    unsure = ~failed & ~table["converged"]
    if unsure.any():
        names = listing(table["name"][unsure].tolist())
        warn(f"{unsure.sum()} of {len(table)} fits did not converge: {names}. See {summary}.", ConvergenceWarning)
