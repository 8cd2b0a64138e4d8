"""The subcommands that ask what changed: `changes` within one fit, and `contrast` between two."""

from pathlib import Path

import click

import bayesfrac as bf
from bayesfrac.cli import results_io
from bayesfrac.cli.flags import overwrite_flag
from bayesfrac.cli.question_commands import show_links
from bayesfrac.cli.results_io import csv_flag, fdr_flag, plot_flag
from bayesfrac.cli.running import Command
from bayesfrac.errors import OptionError


@click.command(cls=Command)
@click.argument("path", metavar="FIT")
@fdr_flag
@click.option("--all", "every", is_flag=True, help="Show what was not found to change too.")
@csv_flag
@plot_flag
@overwrite_flag
def changes(path: str, fdr: float, every: bool, out: str | None, plot: str | None, overwrite: bool) -> None:
    """Find whether, when and what changed in a recording.

    The CSV has every test, found or not, and --plot marks the changes on the data.

    Example: bayesfrac changes fit.nc --plot changes.png
    """
    target, image = results_io.table_path(out, overwrite, [path]), results_io.image_path(plot, overwrite, [path])
    fit = results_io.load_fit(path)
    table = bf.check_changes(fit, fdr)
    found = table[table["found"]].drop(columns="found")
    click.echo(f"Changes found: {len(found):,}, at a false discovery rate of {100 * fdr:g}%.")
    if every or len(found):
        results_io.show(table if every else found, "{:.3g}")
    if target is not None:
        results_io.save(table, target, overwrite)
    if image is not None:
        results_io.draw(bf.plots.changes(fit, fdr).figure, image, overwrite)


@click.command(cls=Command)
@click.argument("a", metavar="A")
@click.argument("b", metavar="B")
@fdr_flag
@click.option("--all", "every", is_flag=True, help="Show the pairs that were not found too.")
@csv_flag
@plot_flag
@click.option("--report", metavar="PAGE", help="Write an HTML page to this file.")
@overwrite_flag
def contrast(
    a: str, b: str, fdr: float, every: bool, out: str | None, plot: str | None, report: str | None, overwrite: bool
) -> None:
    """Test what differs between two fits: A less B.

    The CSV has every pair, and --plot draws the links that differ. By frequency, use `connectivity A --less B`.

    Example: bayesfrac contrast moving.nc resting.nc --report contrast.html
    """
    target, page = (results_io.table_path(one, overwrite, [a, b]) for one in (out, report))
    image = results_io.image_path(plot, overwrite, [a, b])
    outputs = [Path(one).resolve() for one in (out, plot, report) if one is not None]
    if len(set(outputs)) < len(outputs):
        raise OptionError("Two of --out, --plot and --report name the same file. Give each its own.")
    result = results_io.load_contrast(a, b)
    results_io.show(result.summary().iloc[: len(result.channels)].reset_index(), "{:.2f}")
    click.echo()
    show_links(result, fdr, every, target, image, overwrite, "differ")
    if page is not None:
        bf.report(result, page, overwrite=overwrite)
        click.echo(f"Wrote {page}.")
