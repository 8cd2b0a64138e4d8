"""The subcommands that ask a question of a saved fit: `links`, `memory` and `connectivity`."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

import bayesfrac as bf
from bayesfrac.cli import results_io
from bayesfrac.cli.flags import overwrite_flag
from bayesfrac.cli.group_command import conditions_in
from bayesfrac.cli.results_io import csv_flag, fdr_flag, level_flag, plot_flag
from bayesfrac.cli.running import Command
from bayesfrac.errors import OptionError

if TYPE_CHECKING:
    import pandas as pd

_MEASURES = ("granger", "pdc", "dtf", "coherence")


@click.command(cls=Command)
@click.argument("path", metavar="FIT")
@fdr_flag
@click.option("--all", "every", is_flag=True, help="Show the pairs that were not found too.")
@csv_flag
@plot_flag
@overwrite_flag
def links(path: str, fdr: float, every: bool, out: str | None, plot: str | None, overwrite: bool) -> None:
    """Test which channels drive which.

    FIT may be a group too. The CSV has every pair, found or not, and --plot draws the network.

    Example: bayesfrac links fit.nc --fdr 0.05 --plot network.png
    """
    target, image = results_io.table_path(out, overwrite, [path]), results_io.image_path(plot, overwrite, [path])
    show_links(results_io.load_any(path), fdr, every, target, image, overwrite, "found")


def show_links(
    result: Any, fdr: float, every: bool, target: Path | None, image: Path | None, overwrite: bool, verdict: str
) -> None:
    from bayesfrac.links.checking import leading_links, mixing_note

    table = bf.check_links(result, fdr)
    count = table["found"].sum()
    click.echo(f"{count:,} of {len(table):,} possible links {verdict}, at a false discovery rate of {100 * fdr:g}%.")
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
@click.option("--less", metavar="FIT", help="Take the contrast with this other fit.")
@click.option("--contrast", "wanted", nargs=2, metavar="A B", help="Take a group's condition A less B.")
@click.option("--band", metavar="NAME|LOW:HIGH", help="Test a group or a contrast over a band, such as mu or 8:13.")
@fdr_flag
@level_flag
@csv_flag
@plot_flag
@overwrite_flag
def connectivity(
    path: str,
    measure: str,
    frequencies: str | None,
    less: str | None,
    wanted: tuple[str, str] | None,
    band: str | None,
    fdr: float,
    level: float,
    out: str | None,
    plot: str | None,
    overwrite: bool,
) -> None:
    """Measure how channels are connected at each frequency.

    FIT may be a group too. It prints each pair's mean over the frequencies and where it peaks, or with --band each
    pair's test. The CSV has every frequency.

    Example: bayesfrac connectivity fit.nc --measure pdc --plot pdc.png
    """
    from bayesfrac.plots.pairs import connectivity_grid

    target = results_io.table_path(out, overwrite, [path, less])
    image = results_io.image_path(plot, overwrite, [path, less])
    keywords: dict[str, Any] = {"frequencies": _numbers(frequencies), "band": _band(band), "fdr": fdr}
    chosen = _chosen(path, less, wanted)
    result = bf.connectivity(chosen, measure, level, **keywords)
    table = result.to_dataframe(["source", "target", "frequency"]).reset_index()
    if band is None:
        results_io.show(_by_pair(table), "{:.3g}")
    else:
        tests = results_io.long_table(result.drop_dims("frequency"), ["source", "target"])
        results_io.show(tests.dropna().sort_values("p"), "{:.3g}")
    if target is not None:
        results_io.save(table, target, overwrite)
    if image is not None:
        results_io.draw(connectivity_grid(chosen, result.sortby("frequency"), None, None), image, overwrite)


def _chosen(path: str, less: str | None, wanted: tuple[str, str] | None) -> Any:
    if less is not None and wanted:
        raise OptionError("--less is for two fits, and --contrast for a group. Give one of them.")
    result = results_io.load_any(path) if less is None else results_io.load_contrast(path, less)
    if not wanted:
        return result
    if not isinstance(result, bf.Group):
        raise OptionError(f"--contrast needs a group, and {path} is a fit. For two fits use --less.")
    return result.contrast(*(conditions_in(result, text) for text in wanted))


def _band(text: str | None) -> Any:
    try:
        return text if text is None or text.isalpha() else [float(part) for part in text.split(":")]
    except ValueError:
        raise OptionError(f"--band takes a name such as mu, or LOW:HIGH such as 8:13; got {text}.") from None


def _numbers(text: str | None) -> list[float] | None:
    try:
        return None if text is None else [float(part) for part in text.split(",")]
    except ValueError:
        raise OptionError(f"--frequencies takes numbers and commas, such as 8,10,12; got {text}.") from None


def _by_pair(table: "pd.DataFrame") -> "pd.DataFrame":
    between = table[table["source"] != table["target"]]
    values = between.set_index("frequency").groupby(["source", "target"])["mean"]
    summary = values.agg(mean="mean", peak=lambda one: max(one, key=abs), peak_frequency=lambda one: abs(one).idxmax())
    return summary.sort_values("mean", key=abs, ascending=False).reset_index()
