"""The subcommands that use saved fits: `forecast`, `compare` and `report`."""

import os
from pathlib import Path
from typing import Any

import click

import bayesfrac as bf
from bayesfrac.cli.fit_inputs import (
    check_history_flags,
    future_flag,
    history_flag,
    read_for,
    read_future,
    read_scenario,
)
from bayesfrac.cli.flags import COUNT, KNOWN_FILE, POSITIVE, TRIALS, overwrite_flag
from bayesfrac.cli.reading_flags import READING
from bayesfrac.cli.results_io import (
    csv_flag,
    draw,
    image_path,
    level_flag,
    load_any,
    load_fit,
    long_table,
    plot_flag,
    save,
    show,
    table_path,
)
from bayesfrac.cli.running import Command, check_output
from bayesfrac.errors import OptionError

_HEADLINES = ["error", "error_diff", "error_se", "log_score", "crps", "coverage"]


@click.command(cls=Command)
@click.argument("path", metavar="FIT")
@click.option("--steps", type=POSITIVE, default=10, metavar="N", show_default=True, help="How many samples ahead.")
@history_flag
@future_flag
@click.option("--given", multiple=True, metavar="NAME=X,..|CSV", help="Future values to condition on.")
@click.option("--do", multiple=True, metavar="NAME=X,..|CSV", help="Future values to set, cutting what drives them.")
@click.option("--paths", type=POSITIVE, metavar="N", help="Add N simulated futures, a column each.")
@click.option("--seed", type=COUNT, default=0, metavar="N", show_default=True, help="Seed of the paths.")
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
    given: tuple[str, ...],
    do: tuple[str, ...],
    paths: int | None,
    seed: int,
    level: float,
    out: str | None,
    plot: str | None,
    overwrite: bool,
    **values: Any,
) -> None:
    """Forecast the samples after a recording, or a scenario for them.

    The table has one row for each step and channel. --start, --stop and the other reading options apply to --history.
    --do rate=4 holds a channel at every step, and --do rate=4,4,,5 gives each step a value or leaves it free. A CSV
    has a column a channel and a row a step. --given takes the same, and both may be repeated.

    Example: bayesfrac forecast fit.nc --history S001R05.edf --stop 5000 --steps 20 --plot forecast.png
    """
    check_history_flags(history, values)
    inputs = [path, history, future, values["known_file"], *given, *do]
    target, image = table_path(out, overwrite, inputs), image_path(plot, overwrite, inputs)
    fit = load_fit(path)
    known = fit.recording.known_names
    if known and future is None and steps > 1:
        raise OptionError(f"The fit has known inputs ({', '.join(known)}). Give their coming values with --future.")
    past = None if history is None else read_for(fit, history, values)
    keywords: dict[str, Any] = {"known_inputs": read_future(fit, future, steps), "paths": paths, "seed": seed}
    keywords |= {"given": read_scenario("--given", given), "do": read_scenario("--do", do)}
    result = fit.forecast(steps, past, level, **keywords)
    if paths:
        columns = result["paths"].assign_coords(path=[f"path_{index}" for index in range(paths)])
        result = result.drop_dims("path").merge(columns.to_dataset("path"), compat="override")
    table = long_table(result, ["step", "channel"])
    if target is None:
        show(table, "{:.7g}")
    else:
        save(table, target, overwrite)
    if image is not None:
        draw(bf.plots.forecast(fit, steps, past, level, **keywords), image, overwrite)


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
    target = table_path(out, overwrite, [*paths, data, values["known_file"]])
    fits = {_short_name(path, paths): load_fit(path) for path in paths}
    held_out = read_for(next(iter(fits.values())), data, values)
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
    """Write a fit, a group or a discovery as one HTML page.

    Example: bayesfrac report fit.nc --out fit.html
    """
    target = check_output(out or f"{os.path.splitext(path)[0]}.html", overwrite, [path])
    bf.report(load_any(path), target, overwrite=overwrite)
    click.echo(f"Wrote {target}.")


def _short_name(path: str, paths: tuple[str, ...]) -> str:
    stem = Path(path).stem
    namesakes = [other for other in paths if Path(other).stem == stem]
    return stem if len(namesakes) == 1 else path
