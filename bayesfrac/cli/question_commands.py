"""The subcommands that ask a question of a saved fit: `links`, `memory` and `connectivity`."""

from typing import TYPE_CHECKING

import click

import bayesfrac as bf
from bayesfrac.cli import results_io
from bayesfrac.cli.flags import overwrite_flag
from bayesfrac.cli.results_io import csv_flag, level_flag, plot_flag
from bayesfrac.cli.running import Command
from bayesfrac.errors import OptionError

if TYPE_CHECKING:
    import pandas as pd

_MEASURES = ("granger", "pdc", "dtf", "coherence")


@click.command(cls=Command)
@click.argument("path", metavar="FIT")
@click.option("--fdr", default=0.05, metavar="X", show_default=True, help="The share of false links to allow.")
@click.option("--all", "every", is_flag=True, help="Show the pairs that were not found too.")
@csv_flag
@plot_flag
@overwrite_flag
def links(path: str, fdr: float, every: bool, out: str | None, plot: str | None, overwrite: bool) -> None:
    """Test which channels drive which.

    FIT may be a group too. The CSV has every pair, found or not, and --plot draws the network.

    Example: bayesfrac links fit.nc --fdr 0.05 --plot network.png
    """
    from bayesfrac.links.checking import leading_links, mixing_note

    target = results_io.table_path(out, overwrite, [path])
    image = results_io.image_path(plot, overwrite, [path])
    result = results_io.load_any(path)
    table = bf.check_links(result, fdr)
    count = table["found"].sum()
    click.echo(f"{count:,} of {len(table):,} possible links found, at a false discovery rate of {100 * fdr:g}%.")
    found = leading_links(table)
    if not every and (note := mixing_note(table)):
        click.echo(note)
    if every or len(found):
        results_io.show(table if every else found.drop(columns="found"), "{:.3g}")
    if target is not None:
        results_io.save(table, target, overwrite)
    if image is not None:
        results_io.draw(bf.plots.network(result, fdr).figure, image, overwrite)


@click.command(cls=Command)
@click.argument("path", metavar="FIT")
@level_flag
@csv_flag
@overwrite_flag
def memory(path: str, level: float, out: str | None, overwrite: bool) -> None:
    """Test whether each channel's long memory is real.

    Example: bayesfrac memory fit.nc
    """
    target = results_io.table_path(out, overwrite, [path])
    table = bf.check_memory(results_io.load_fit(path), level).reset_index()
    results_io.show(table, "{:.2f}")
    if target is not None:
        results_io.save(table, target, overwrite)


@click.command(cls=Command)
@click.argument("path", metavar="FIT")
@click.option("--measure", type=click.Choice(_MEASURES), default="granger", show_default=True)
@click.option("--frequencies", metavar="X,..", help="In Hz if the data has a rate.  [default: 128, evenly spread]")
@level_flag
@csv_flag
@plot_flag
@overwrite_flag
def connectivity(
    path: str, measure: str, frequencies: str | None, level: float, out: str | None, plot: str | None, overwrite: bool
) -> None:
    """Measure how channels are connected at each frequency.

    It prints each pair's mean over the frequencies, and where it peaks. The CSV has every frequency.

    Example: bayesfrac connectivity fit.nc --measure pdc --plot pdc.png
    """
    target = results_io.table_path(out, overwrite, [path])
    image = results_io.image_path(plot, overwrite, [path])
    chosen = _numbers(frequencies)
    fit = results_io.load_fit(path)
    result = bf.connectivity(fit, measure, level, frequencies=chosen)
    table = result.to_dataframe(["source", "target", "frequency"]).reset_index()
    results_io.show(_by_pair(table), "{:.3g}")
    if target is not None:
        results_io.save(table, target, overwrite)
    if image is not None:
        results_io.draw(bf.plots.connectivity(fit, measure, level, frequencies=chosen), image, overwrite)


def _numbers(text: str | None) -> list[float] | None:
    try:
        return None if text is None else [float(part) for part in text.split(",")]
    except ValueError:
        raise OptionError(f"--frequencies takes numbers and commas, such as 8,10,12; got {text}.") from None


def _by_pair(table: "pd.DataFrame") -> "pd.DataFrame":
    between = table[table["source"] != table["target"]]
    values = between.set_index("frequency").groupby(["source", "target"])["mean"]
    summary = values.agg(mean="mean", peak="max", peak_frequency="idxmax")
    return summary.sort_values("mean", ascending=False).reset_index()
