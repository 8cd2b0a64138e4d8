"""The `demo` subcommand."""

from pathlib import Path

import click

from bayesfrac.base.files import atomic_write, check_writable
from bayesfrac.cli.flags import overwrite_flag
from bayesfrac.cli.running import Command
from bayesfrac.errors import OptionError

_TITLE = "The bayesfrac demo figure"
"""Stored in the file, so that the demo can tell its own earlier figure from someone else's."""
_FORMATS = (".png", ".svg", ".pdf")


@click.command(cls=Command)
@click.option("--out", default="bayesfrac-demo.png", metavar="FILE", show_default=True, help="A PNG, SVG or PDF.")
@overwrite_flag
def demo(out: str, overwrite: bool) -> None:
    """Fit a simulated network and a real EEG, offline.

    It prints what it found and writes a figure, which may replace that of an earlier demo.
    """
    path = Path(out).expanduser()
    if path.suffix.lower() not in _FORMATS:
        raise OptionError(f"Cannot write a figure as {path.name}. End the name with {', '.join(_FORMATS)}.")
    check_writable(path, overwrite or _is_earlier_figure(path))
    from bayesfrac.cli import demo_figure, demo_studies

    click.echo("1. A simulated network: 4 channels, 1 hidden node, and spikes from 1 unknown input")
    simulated = demo_studies.simulated()
    click.echo(demo_studies.describe_simulated(simulated))
    click.echo("\n2. A real recording: Matplotlib's sample of 4 EEG channels, 10 s at 80 Hz")
    eeg = demo_studies.eeg()
    click.echo(demo_studies.describe_eeg(eeg))
    with atomic_write(path) as scratch:
        figure = demo_figure.draw(simulated, eeg)
        figure.savefig(scratch, format=path.suffix[1:].lower(), dpi=130, metadata={"Title": _TITLE})
    click.echo(f"\nWrote {path}. For your own data: bayesfrac discover FILE")


def _is_earlier_figure(path: Path) -> bool:
    try:
        return path.is_file() and _TITLE.encode() in path.read_bytes()
    except OSError:
        return False
