"""The subcommands that ask "what if" of a saved fit: `responses`, `variance`, `history`, `steer` and `sensors`."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import click

import bayesfrac as bf
from bayesfrac.cli import fit_inputs
from bayesfrac.cli.fit_inputs import by_name, future_flag, history_flag, number
from bayesfrac.cli.flags import KNOWN_FILE, POSITIVE, overwrite_flag
from bayesfrac.cli.reading_flags import READING
from bayesfrac.cli.results_io import (
    csv_flag,
    draw,
    image_path,
    level_flag,
    load_fit,
    long_table,
    plot_flag,
    save,
    show,
    table_path,
)
from bayesfrac.cli.running import Command
from bayesfrac.errors import OptionError

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr


class Outputs:
    """The table and the image that were asked for. Their paths are checked before any work."""

    def __init__(self, values: dict[str, Any], inputs: list[str | None]) -> None:
        self.overwrite = values["overwrite"]
        self.table = table_path(values["out"], self.overwrite, inputs)
        self.image = image_path(values["plot"], self.overwrite, inputs)

    def write(self, table: Callable[[], "pd.DataFrame"], figure: Callable[[], Any]) -> None:
        if self.table is not None:
            save(table(), self.table, self.overwrite)
        if self.image is not None:
            draw(figure(), self.image, self.overwrite)


def _question(function: Callable[..., None]) -> click.Command:
    """A subcommand on FIT with --level, --out, --plot and --overwrite."""
    for add in (overwrite_flag, plot_flag, csv_flag, level_flag, click.argument("path", metavar="FIT")):
        function = add(function)
    return click.command(cls=Command)(function)


def _steps_flag(default: int) -> Any:
    words = "How many steps, that of the shock included."
    return click.option("--steps", type=POSITIVE, default=default, metavar="N", show_default=True, help=words)


def _shocks_flag(*choices: str) -> Any:
    words = "How errors that channels share are treated."
    return click.option("--shocks", type=click.Choice(choices), default=choices[0], show_default=True, help=words)


@_question
@_steps_flag(50)
@_shocks_flag("unit", "cholesky", "generalized")
@click.option("--cumulative", is_flag=True, help="Sum the responses over the steps.")
def responses(path: str, steps: int, shocks: str, cumulative: bool, level: float, **values: Any) -> None:
    """Trace how every node responds to a shock.

    It prints each response where it is largest. The CSV has every step.

    Example: bayesfrac responses fit.nc --shocks cholesky --plot responses.png
    """
    outputs, fit = Outputs(values, [path]), load_fit(path)
    result = bf.impulse_response(fit, steps, level, shocks=shocks, cumulative=cumulative)
    table = long_table(result, ["source", "target", "step"])
    show(table.loc[table["mean"].abs().groupby([table["source"], table["target"]], sort=False).idxmax()], "{:.4g}")
    outputs.write(
        lambda: table, lambda: bf.plots.impulse_response(fit, steps, level, shocks=shocks, cumulative=cumulative)
    )


@_question
@_steps_flag(20)
@_shocks_flag("cholesky", "generalized")
def variance(path: str, steps: int, shocks: str, level: float, **values: Any) -> None:
    """Split each node's forecast error variance by source.

    It prints the shares at the last step, with a column a source. The CSV has every step.

    Example: bayesfrac variance fit.nc --steps 12 --plot shares.png
    """
    outputs, fit = Outputs(values, [path]), load_fit(path)
    result = bf.variance_decomposition(fit, steps, level, shocks=shocks)
    _show_by_source(result["mean"][-1], "{:.3f}")
    outputs.write(
        lambda: long_table(result, ["step", "target", "source"]),
        lambda: bf.plots.variance_decomposition(fit, steps, shocks=shocks),
    )


@_question
@_shocks_flag("cholesky", "unit")
def history(path: str, shocks: str, level: float, **values: Any) -> None:
    """Split each training sample by source.

    It prints the standard deviation of each source's part, with a column a source. The CSV has every sample.

    Example: bayesfrac history fit.nc --out parts.csv --plot parts.png
    """
    from bayesfrac.plots.decompositions import draw_history

    outputs, fit = Outputs(values, [path]), load_fit(path)
    result = bf.historical_decomposition(fit, level, shocks=shocks)
    _show_by_source(result["mean"].std("time").round(12), "{:.3g}")
    by_row = result.assign_coords(sample=("time", range(result.sizes["time"]))).swap_dims(time="sample")
    outputs.write(lambda: long_table(by_row, ["sample", "target", "source"]), lambda: draw_history(fit, result))


@_question
@click.option("--target", multiple=True, required=True, metavar="NAME=X", help="Where a channel is to be. Repeatable.")
@click.option("--steps", type=POSITIVE, required=True, metavar="N", help="How many samples ahead the target lies.")
@click.option("--drivers", metavar="LIST", help="What to act on.  [default: the known inputs, or all channels]")
@click.option("--bounds", multiple=True, metavar="[NAME=]LOW:HIGH", help="For all inputs, or one. Repeatable.")
@history_flag
@future_flag
@READING
@KNOWN_FILE
def steer(
    path: str,
    target: tuple[str, ...],
    steps: int,
    drivers: str | None,
    bounds: tuple[str, ...],
    history: str | None,
    future: str | None,
    level: float,
    **values: Any,
) -> None:
    """Find the least effort that brings channels to a target.

    It prints the inputs and where the channels end. The CSV has a row for each step and each input or channel.

    Example: bayesfrac steer fit.nc --target room=21 --steps 10 --drivers heater --bounds 0:100
    """
    import pandas as pd

    from bayesfrac.plots.control import draw_plan
    from bayesfrac.results.members import conform

    fit_inputs.check_history_flags(history, values)
    outputs, fit = Outputs(values, [path, history, future, values["known_file"]]), load_fit(path)
    goals = {name: number("--target", text) for name, text in by_name("--target", target).items()}
    past = None if history is None else fit_inputs.read_for(fit, history, values)
    names = None if drivers is None else [name.strip() for name in drivers.split(",")]
    coming = fit_inputs.read_future(fit, future, steps)
    plan = bf.steer(fit, goals, steps, names, bounds=_bounds(bounds), history=past, level=level, known_inputs=coming)

    inputs = long_table(plan[["inputs"]], ["step", "driver"])
    channels = long_table(plan[["mean", "lower", "upper", "sd"]], ["step", "channel"])
    show(inputs, "{:.5g}")
    click.echo(f"\nThe energy is {float(plan['energy']):.5g}. At the last step:\n")
    show(channels[channels["step"] == steps], "{:.5g}")
    outputs.write(lambda: pd.concat([inputs, channels]), lambda: draw_plan(fit, conform(fit, past, None), goals, plan))


@_question
def sensors(path: str, level: float, **values: Any) -> None:
    """Rank the channels in the order in which to keep them.

    A row's error is what is still unknown once it and the rows above it are kept: 1 is everything, and 0 nothing.

    Example: bayesfrac sensors fit.nc --plot sensors.png
    """
    from bayesfrac.plots.control import draw_ranking

    outputs = Outputs(values, [path])
    table = bf.rank_sensors(load_fit(path), level)
    show(table, "{:.3f}")
    outputs.write(lambda: table, lambda: draw_ranking(table, level).figure)


def _show_by_source(values: "xr.DataArray", form: str) -> None:
    show(values.to_pandas().rename_axis(columns=None).reset_index(allow_duplicates=True), form)


def _bounds(items: tuple[str, ...]) -> Any:
    def ends(text: str) -> tuple[float | None, ...]:
        if text.count(":") != 1:
            raise OptionError(f"--bounds takes LOW:HIGH, such as 0:100, or 0: for no upper end; got {text}.")
        return tuple(number("--bounds", end) for end in text.split(":"))

    if len(items) == 1 and "=" not in items[0]:
        return ends(items[0])
    return {name: ends(text) for name, text in by_name("--bounds", items).items()}
