"""What the subcommands that use saved fits share: opening them, and showing, saving and drawing what they find."""

from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

import bayesfrac as bf
from bayesfrac.base.files import atomic_write
from bayesfrac.cli.running import check_output
from bayesfrac.errors import ConvergenceWarning, OptionError, warn

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr

    from bayesfrac.groups.two_fits import TwoFits

_IMAGES = (".png", ".pdf", ".svg")

level_flag = click.option("--level", default=0.9, metavar="X", show_default=True, help="An interval's probability.")
fdr_flag = click.option("--fdr", default=0.05, metavar="X", show_default=True, help="The false discovery rate.")
csv_flag = click.option("--out", metavar="CSV", help="Write the table to this file.")
plot_flag = click.option("--plot", metavar="IMAGE", help="Draw it in this .png, .pdf or .svg file.")


def table_path(out: str | None, overwrite: bool, inputs: Iterable[str | None]) -> Path | None:
    return None if out is None else check_output(out, overwrite, inputs)


def image_path(plot: str | None, overwrite: bool, inputs: Iterable[str | None]) -> Path | None:
    if plot is None:
        return None
    if Path(plot).suffix.lower() not in _IMAGES:
        raise OptionError(f"--plot {plot} is not the name of an image. End it in {', '.join(_IMAGES)}.")
    return check_output(plot, overwrite, inputs)


def load_any(path: str) -> "bf.Fit | bf.Group | bf.Discovery":
    result = bf.load(path)
    _warn_unless_converged(result, path)
    return result


def load_fit(path: str) -> "bf.Fit":
    from bayesfrac.results.fit import load

    fit = load(path)
    _warn_unless_converged(fit, path)
    return fit


def load_contrast(a: str, b: str) -> "TwoFits":
    """The contrast itself warns of a fit that did not converge."""
    from bayesfrac.groups.two_fits import TwoFits
    from bayesfrac.results.fit import load

    return TwoFits(load(a), load(b), a, b)


def _warn_unless_converged(result: "bf.Fit | bf.Group | bf.Discovery", path: str) -> None:
    if not result.converged:
        why = result.notices[-1] if isinstance(result, bf.Discovery) else result.message
        warn(f"{path} is a {type(result).__name__.lower()} that did not converge. {why}", ConvergenceWarning)


def long_table(result: "xr.Dataset", dims: list[str]) -> "pd.DataFrame":
    """One row for each combination of `dims`, with the labels along each before the values."""
    labels = [name for dim in dims for name in (dim, *result[dim].coords)]
    return result.to_dataframe(dims).reset_index()[[*dict.fromkeys(labels), *result.data_vars]]


def show(table: "pd.DataFrame", number: str) -> None:
    click.echo(table.to_string(index=False, float_format=number.format, formatters=_exact_times(table)))


def _exact_times(table: "pd.DataFrame") -> Any:
    """Seconds since 1970 need more digits than the values do."""
    return {"time": "{:.13g}".format} if "time" in table and table["time"].dtype.kind == "f" else None


def draw(figure: Any, target: Path, overwrite: bool) -> None:
    with atomic_write(target, overwrite) as scratch:
        figure.savefig(scratch, format=target.suffix[1:].lower(), dpi=150)
    click.echo(f"Wrote {target}.")


def save(table: "pd.DataFrame", target: Path, overwrite: bool) -> None:
    from bayesfrac.batches.safe_csv import write_csv

    write_csv(table, target, overwrite)
    click.echo(f"Wrote {target}.")
