"""The subcommands that use saved fits: `forecast`, `compare` and `report`."""

import os
from pathlib import Path
from typing import Any

import click

import bayesfrac as bf
from bayesfrac.cli.flags import COUNT, KNOWN_FILE, POSITIVE, TRIALS, overwrite_flag
from bayesfrac.cli.reading_flags import READING
from bayesfrac.cli.results_io import csv_flag, draw, image_path, level_flag, load_any, load_fit, plot_flag, save, show
from bayesfrac.cli.running import Command, check_output
from bayesfrac.errors import OptionError

_HEADLINES = ["error", "error_diff", "error_se", "log_score", "crps", "coverage"]


@click.command(cls=Command)
@click.argument("path", metavar="FIT")
@click.option("--steps", type=POSITIVE, default=10, metavar="N", show_default=True, help="How many samples ahead.")
@click.option("--history", metavar="FILE", help="The recording to continue.  [default: the training data]")
@click.option("--future", metavar="FILE", help="A table of the known inputs, one row a forecast step.")
@level_flag
@csv_flag
@plot_flag
@overwrite_flag
@READING
@KNOWN_FILE
def forecast(
    path: str,
    steps: int,
    history: str | None,
    future: str | None,
    level: float,
    out: str | None,
    plot: str | None,
    overwrite: bool,
    **values: Any,
) -> None:
    """Forecast the samples after a recording.

    The table has one row for each step and channel. --start, --stop and the other reading options apply to --history.

    Example: bayesfrac forecast fit.nc --history S001R05.edf --stop 5000 --steps 20 --plot forecast.png
    """
    if history is None and (READING.given(values) or KNOWN_FILE.given(values)):
        raise OptionError("--start, --stop and the other reading options apply to a file. Give it as --history.")
    inputs = [path, history, future, values["known_file"]]
    target = None if out is None else check_output(out, overwrite, inputs)
    image = image_path(plot, overwrite, inputs)
    fit = load_fit(path)
    known = fit.recording.known_names
    if known and future is None and steps > 1:
        raise OptionError(f"The fit has known inputs ({', '.join(known)}). Give their coming values with --future.")
    past = None if history is None else _read_for(fit, history, values)
    coming = None if future is None else _read_future(fit, future)[:steps]
    result = fit.forecast(steps, past, level, known_inputs=coming)
    columns = [name for name in ("step", "time", "channel", "mean", "lower", "upper", "sd") if name in result.variables]
    table = result.to_dataframe(["step", "channel"]).reset_index()[columns]
    if target is None:
        show(table, "{:.7g}")
    else:
        save(table, target, overwrite)
    if image is not None:
        draw(bf.plots.forecast(fit, steps, past, level, known_inputs=coming), image, overwrite)


@click.command(cls=Command)
@click.argument("paths", nargs=-1, required=True, metavar="FIT...")
@click.option("--data", required=True, metavar="FILE", help="The held-out recording.")
@click.option("--horizon", type=POSITIVE, default=5, metavar="N", show_default=True, help="Steps of each forecast.")
@click.option("--first-origin", type=COUNT, metavar="N", help="Samples of the held-out data that are history only.")
@level_flag
@csv_flag
@overwrite_flag
@READING
@TRIALS
@KNOWN_FILE
def compare(
    paths: tuple[str, ...],
    data: str,
    horizon: int,
    first_origin: int | None,
    level: float,
    out: str | None,
    overwrite: bool,
    **values: Any,
) -> None:
    """Score fits and baselines on held-out data.

    --start, --stop and the other reading options apply to --data. The CSV has more columns than are printed.

    Example: bayesfrac compare em.nc nuts.nc --data S001R05.edf --start 3000 --stop 5000
    """
    target = None if out is None else check_output(out, overwrite, [*paths, data, values["known_file"]])
    fits = {_short_name(path, paths): load_fit(path) for path in paths}
    held_out = _read_for(next(iter(fits.values())), data, values)
    table = bf.compare(fits, held_out, horizon=horizon, start=first_origin, level=level)
    show(table.filter(_HEADLINES).reset_index(), "{:.3f}")
    click.echo(
        f"\nScored on {table.attrs['origins']} forecasts of {horizon} step(s).\n"
        "An error of 1 is no better than the training mean. A higher log_score is better.\n"
        f"error_diff is the error less that of {table.attrs['reference']}, and error_se is its standard error."
    )
    if target is not None:
        save(table.reset_index(), target, overwrite)


@click.command(cls=Command)
@click.argument("path", metavar="FIT")
@click.option("--out", metavar="PAGE", help="The HTML file.  [default: FIT with the ending .html]")
@overwrite_flag
def report(path: str, out: str | None, overwrite: bool) -> None:
    """Write a fit or a group as one self-contained HTML page.

    Example: bayesfrac report fit.nc --out fit.html
    """
    target = check_output(out or f"{os.path.splitext(path)[0]}.html", overwrite, [path])
    bf.report(load_any(path), target, overwrite=overwrite)
    click.echo(f"Wrote {target}.")


def _short_name(path: str, paths: tuple[str, ...]) -> str:
    stem = Path(path).stem
    namesakes = [other for other in paths if Path(other).stem == stem]
    return stem if len(namesakes) == 1 else path


def _known_columns(fit: "bf.Fit") -> list[str] | None:
    return list(fit.recording.known_names) or None


def _read_future(fit: "bf.Fit", path: str) -> Any:
    """The fit's known inputs: by name, or by position if the file or the fit has no names."""
    from bayesfrac.signals.channels import Trained

    names = fit.recording.known_names
    return bf.read(path, Trained(names) if names else None).values


def _read_for(fit: "bf.Fit", path: str, values: dict[str, Any]) -> Any:
    """A file's share of the fit's channels and known inputs."""
    from bayesfrac.batches.excerpt import Excerpt
    from bayesfrac.signals.channels import Trained

    reading = {"channels": Trained(fit.recording.channels), **READING.given(values)}
    trials = TRIALS.given(values) if "trials" in values else {}
    return Excerpt(read=reading, known=_known_columns(fit), known_file=values["known_file"], **trials).load(path)
