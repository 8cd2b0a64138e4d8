"""`bayesfrac group`: one posterior over the fits of a batch."""

from typing import Any

import click

import bayesfrac as bf
from bayesfrac.cli.flags import COUNT, Flags, overwrite_flag, progress_flag
from bayesfrac.cli.running import Command, check_output
from bayesfrac.errors import OptionError

_LINKS_SHOWN = 10
_RULES = "a column of --table, a part of a BIDS name, or a pattern such as '(S[0-9]+)R'"
DESIGN = Flags(
    subjects=dict(metavar="RULE", help=f"Each fit's subject: {_RULES}.  [default: the column subject, or BIDS sub]"),
    conditions=dict(
        metavar="RULE",
        help="Its condition: the same, or events, or folder.  [default: the column condition, or the BIDS task]",
    ),
    covariates=dict(metavar="LIST", help="Columns of --table that describe the subjects: age,sex."),
    table=dict(metavar="FILE", help="A CSV or TSV with a row for each fit (name, file or source) or each subject."),
    seed=dict(type=COUNT, metavar="N", help="The same seed gives the same result.  [default: 0]"),
)


@click.command(cls=Command)
@click.argument("paths", nargs=-1, required=True, metavar="FOLDER...")
@DESIGN
@click.option(
    "--contrast",
    "wanted",
    nargs=2,
    multiple=True,
    metavar="A B",
    help="Test A less B; T1,T2 is their mean. May be repeated.  [default: every pair, and each covariate]",
)
@click.option(
    "--fdr", type=click.FloatRange(0, 1, True, True), default=0.05, metavar="X", help="For links.  [default: 0.05]"
)
@click.option("--out", default="group.nc", metavar="FILE", show_default=True, help="Where the group is saved.")
@click.option("--links", metavar="CSV", help="Write every link's test to this file.")
@overwrite_flag
@progress_flag
def group(
    paths: tuple[str, ...],
    wanted: tuple[tuple[str, str], ...],
    fdr: float,
    out: str,
    links: str | None,
    overwrite: bool,
    progress: bool | None,
    **values: Any,
) -> None:
    """Pool the fits of a batch over subjects and conditions.

    FOLDER is what `bayesfrac batch` wrote; several folders or single fits will do too. Where nothing names the
    subjects, each recording counts as one. `bayesfrac report group.nc` then writes a page.

    Example: bayesfrac group fits --subjects '(S[0-9]+)R' --conditions events --contrast T1,T2 T0
    """
    import pandas as pd

    from bayesfrac.batches.safe_csv import write_csv
    from bayesfrac.html.group_page import usual_contrasts

    target = check_output(out, overwrite, [*paths, values["table"]])
    csv = None if links is None else check_output(links, overwrite, [*paths, values["table"]])
    if csv is not None and csv.resolve() == target.resolve():
        raise OptionError("--out and --links name the same file. Give each its own.")
    study = bf.group(list(paths), progress=progress, **DESIGN.given(values))
    study.save(target, overwrite=overwrite)
    click.echo("\n".join(repr(study).splitlines()[: -len(study.notices) or None]))
    click.echo(f"Wrote {target}.")

    contrasts = [study.contrast(conditions_in(study, a), conditions_in(study, b)) for a, b in wanted]
    tables = []
    for effect in [study, *(contrasts or usual_contrasts(study))]:
        table = bf.check_links(effect, fdr)
        _show(effect._name, table)
        tables.append(table.assign(contrast=effect._name))
    if csv is not None:
        write_csv(pd.concat(tables), csv, overwrite)
        click.echo(f"\nWrote {csv}.")


def conditions_in(study: "bf.Group", text: str) -> list[str]:
    return [text] if text in study.conditions else text.split(",")


def _show(name: str, links: Any) -> None:
    from bayesfrac.links.checking import leading_links, mixing_note

    found = leading_links(links).drop(columns="found")
    count = f"{name[:1].upper()}{name[1:]}: {links['found'].sum():,} of {len(links):,} links found."
    more = f"The first {_LINKS_SHOWN}:" if len(found) > _LINKS_SHOWN else ""
    click.echo("\n" + " ".join(filter(None, [count, mixing_note(links), more])))
    if len(found):
        click.echo(found.head(_LINKS_SHOWN).to_string(index=False, float_format="{:.3g}".format))
