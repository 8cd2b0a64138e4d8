"""The subcommands that make fits: `fit` and `batch`."""

import glob
import logging
import os
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

import click

import bayesfrac as bf
from bayesfrac.cli.advice import in_flags
from bayesfrac.cli.fit_keywords import fit_keywords
from bayesfrac.cli.flags import (
    FDR,
    KNOWN,
    KNOWN_FILE,
    METHOD,
    MODEL,
    POSITIVE,
    TRIALS,
    TUNING,
    overwrite_flag,
    progress_flag,
)
from bayesfrac.cli.reading_flags import READING
from bayesfrac.cli.running import INTERRUPTED, Command, check_output
from bayesfrac.errors import OptionError

if TYPE_CHECKING:
    import pandas as pd

_ERRORS_SHOWN = 10
_RUNNING = ("each_trial", "discover", "workers", "scheduler", "overwrite", "progress")


@click.command(cls=Command)
@click.argument("files", nargs=-1, required=True)
@click.option("--out", default="fit.nc", metavar="FILE", show_default=True, help="Where to save the fit.")
@overwrite_flag
@MODEL
@READING
@TRIALS
@KNOWN
@KNOWN_FILE
@METHOD
@TUNING
@progress_flag
def fit(files: tuple[str, ...], out: str, overwrite: bool, progress: bool | None, **values: Any) -> None:
    """Fit one model to FILES, and save it.

    Several files, like several trials, share the model. Ctrl-C during EM saves the best fit so far.

    Example: bayesfrac fit S001R05.edf --channels 0:12 --latent 4 --inputs 2 --lags auto --out fit.nc
    """
    paths = expand(files, values)
    target = check_output(out, overwrite, [*paths, values["known_file"], values["mask"]])
    from bayesfrac.batches.excerpt import Excerpt

    excerpt = Excerpt(
        read=READING.given(values), **TRIALS.given(values), **KNOWN.given(values), **KNOWN_FILE.given(values)
    )
    keywords = fit_keywords(values)
    data = [excerpt.load(path) for path in paths]
    result = bf.fit(data, progress=progress, **keywords)
    result.save(target, overwrite=overwrite)
    click.echo(_describe(result))
    click.echo(f"\nSaved {target}" + ("." if result.converged else ", although it did not converge."))
    if result.interrupted:
        click.get_current_context().exit(INTERRUPTED)


@click.command(cls=Command)
@click.argument("files", nargs=-1, required=True)
@click.option("--out", required=True, metavar="FOLDER", help="Where to save the fits and summary.csv.")
@click.option("--each-trial", is_flag=True, help="Fit each trial alone, where a file's trials would share one fit.")
@click.option("--discover", is_flag=True, help="Run `discover` on each, in place of a fit.")
@FDR
@click.option("--workers", type=POSITIVE, metavar="N", help="Processes on this machine.  [default: one a core]")
@click.option("--scheduler", metavar="ADDRESS", help="Use this running Dask scheduler instead.")
@click.option("--overwrite", is_flag=True, help="Fit everything anew, and replace files that no batch wrote.")
@MODEL
@READING
@TRIALS
@KNOWN
@KNOWN_FILE
@METHOD
@TUNING
@progress_flag
def batch(files: tuple[str, ...], out: str, **values: Any) -> None:
    """Fit each of FILES alone, in parallel.

    Run it again to resume: only what is missing, damaged or changed is fitted. If a file fails, the others go on and
    the exit status is 1.

    Example: bayesfrac batch data/*.edf --channels 0:12 --latent 2 --trials T1,T2 --each-trial --out fits
    """
    known = values["known"]
    if values["known_file"] is not None:
        known = bf.read(values["known_file"], known, values["start"], values["stop"])
    running = {name: values[name] for name in _RUNNING}
    keywords = {**running, **READING.given(values), **TRIALS.given(values), **fit_keywords(values)}
    keywords |= FDR.given(values)
    with _without_logs():
        table = bf.batch(expand(files, values), out, known_inputs=known, **keywords)
    _summarise_batch(table, out)
    if (table["status"] == "failed").any():
        click.get_current_context().exit(1)


def _summarise_batch(table: "pd.DataFrame", out: str) -> None:
    notices = table["notices"].dropna()
    if len(notices):
        click.echo(f"Notice: {len(notices)} fit(s) have notices. The first: {in_flags(notices.iloc[0])}", err=True)
    failed = table[table["status"] == "failed"]
    for name, error in zip(failed["name"][:_ERRORS_SHOWN], failed["error"], strict=False):
        click.echo(f"Error in {name}: {in_flags(error)}", err=True)
    counts = ", ".join(f"{(table['status'] == status).sum()} {status}" for status in ("fitted", "reused", "failed"))
    click.echo(f"{counts}. The summary is {os.path.join(out, 'summary.csv')}.")


@contextmanager
def _without_logs() -> Iterator[None]:
    """Dask logs tracebacks of the failures that `batch` reports in plain words."""
    before = logging.root.manager.disable
    logging.disable(logging.ERROR)
    try:
        yield
    finally:
        logging.disable(before)


def expand(files: tuple[str, ...], values: dict[str, Any]) -> list[str]:
    """The files, with any pattern that the shell left alone filled in."""
    paths = [path for name in files for path in _matches(name)]
    strays = [path for path in paths if not os.path.exists(path) and not set(path) & set("./")]
    if strays and (values["channels"] or values["trials"] or values.get("known")):
        raise OptionError(f"There is no file {strays[0]}. If it is a channel or a label, use commas: C3,Cz,C4.")
    return paths


def _matches(name: str) -> list[str]:
    if os.path.exists(name):
        return [name]
    return sorted(glob.glob(name)) or [name]


def _describe(result: "bf.Fit") -> str:
    """The fit's repr and summary, without what the warnings have said already."""
    from bayesfrac.results.describe import facts

    lines = [repr(result).splitlines()[0]]
    lines += [f"  {name:<7} {text}" for name, text in facts(result).items() if name != "status" or result.converged]
    lines += ["", result.summary().reset_index().to_string(index=False, float_format="{:.3g}".format)]
    if not result.interrupted:
        lines += _checks(result)
    return "\n".join(lines)


def _checks(result: "bf.Fit") -> Iterator[str]:
    said = " ".join([result.message, *result.notices])
    for check in result.diagnose().checks:
        if not check.passed and check.finding not in said:
            yield f"\nCheck failed, {check.name}: {in_flags(check.sentence)}"
        elif check.name == "chains":
            yield f"\n{check.finding}"
