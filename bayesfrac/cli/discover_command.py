"""The `discover` subcommand."""

from typing import Any

import click

import bayesfrac as bf
from bayesfrac.cli import results_io
from bayesfrac.cli.fit_commands import expand
from bayesfrac.cli.fit_keywords import read_mask
from bayesfrac.cli.flags import FDR, MODEL, POSITIVE, TRIALS, Flags, overwrite_flag, progress_flag
from bayesfrac.cli.reading_flags import READING
from bayesfrac.cli.running import Command

_DATA = Flags(**{name: MODEL.options[name] for name in ("band", "trend", "period", "evoked", "center", "mask", "seed")})


@click.command(cls=Command)
@click.argument("files", nargs=-1, required=True)
@FDR
@click.option("--all", "every", is_flag=True, help="Show every pair, with its verdict.")
@click.option("--out", metavar="FILE", help="Save the result as .nc, for `report`; or its table of links as .csv.")
@results_io.plot_flag
@overwrite_flag
@_DATA
@READING
@TRIALS
@click.option("--workers", type=POSITIVE, metavar="N", help="Processes to search in.  [default: one a core]")
@progress_flag
def discover(files: tuple[str, ...], every: bool, out: str | None, plot: str | None, **values: Any) -> None:
    """Find the real links in FILES, and what is hidden.

    It needs no settings. Several files, like several trials, share one network.

    Example: bayesfrac discover S001R05.edf --channels C3,Cz,C4,Pz --plot network.png --out found.nc
    """
    paths, overwrite = expand(files, values), values["overwrite"]
    target = results_io.table_path(out, overwrite, [*paths, values["mask"]])
    image = results_io.image_path(plot, overwrite, [*paths, values["mask"], out])
    from bayesfrac.batches.excerpt import Excerpt
    from bayesfrac.discovery.result import describe

    excerpt = Excerpt(read=READING.given(values), **TRIALS.given(values))
    keywords = _DATA.given(values) | FDR.given(values)
    if "mask" in keywords:
        keywords["mask"] = read_mask(keywords["mask"])
    data = [excerpt.load(path) for path in paths]
    found = bf.discover(data, workers=values["workers"], progress=values["progress"], **keywords)
    click.echo("\n".join([*describe(found, len(found.links)), *found.assumptions]))
    if every:
        results_io.show(found.links, "{:.2f}")
    if target is not None and target.suffix.lower() == ".csv":
        results_io.save(found.links, target, overwrite)
    elif target is not None:
        found.save(target, overwrite=overwrite)
        click.echo(f"Saved {target}.")
    if image is not None:
        results_io.draw(found.plot().figure, image, overwrite)
