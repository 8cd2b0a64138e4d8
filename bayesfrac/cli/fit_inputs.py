"""What is read to go with a saved fit: a history, the known inputs to come, and a scenario."""

import os
from collections.abc import Iterable
from typing import Any

import click

import bayesfrac as bf
from bayesfrac.cli.flags import KNOWN_FILE, TRIALS
from bayesfrac.cli.reading_flags import READING
from bayesfrac.errors import DataError, OptionError

history_flag = click.option(
    "--history", metavar="FILE", help="The recording to continue.  [default: the training data]"
)
future_flag = click.option("--future", metavar="FILE", help="A table of the known inputs, one row a forecast step.")


def check_history_flags(history: str | None, values: dict[str, Any]) -> None:
    if history is None and (READING.given(values) or KNOWN_FILE.given(values)):
        raise OptionError("--start, --stop and the other reading options apply to a file. Give it as --history.")


def read_for(fit: "bf.Fit", path: str, values: dict[str, Any]) -> Any:
    """A file's share of the fit's channels and known inputs."""
    from bayesfrac.batches.excerpt import Excerpt
    from bayesfrac.signals.channels import Trained

    reading = {"channels": Trained(fit.recording.channels), **READING.given(values)}
    trials = TRIALS.given(values) if "trials" in values else {}
    known = list(fit.recording.known_names) or None
    return Excerpt(read=reading, known=known, known_file=values["known_file"], **trials).load(path)


def read_future(fit: "bf.Fit", path: str | None, steps: int) -> Any:
    """The fit's known inputs: by name, or by position if the file or the fit has no names."""
    from bayesfrac.signals.channels import Trained

    names = fit.recording.known_names
    return None if path is None else bf.read(path, Trained(names) if names else None).values[:steps]


def read_scenario(flag: str, items: tuple[str, ...]) -> Any:
    """`given` or `do`, from one CSV or from any number of NAME=X,X,..."""
    if len(items) == 1 and (os.path.isfile(items[0]) or "=" not in items[0]):
        return _scenario_table(flag, items[0])
    paths = {name: [number(flag, cell) for cell in text.split(",")] for name, text in by_name(flag, items).items()}
    return {name: path[0] if len(path) == 1 else path for name, path in paths.items()} or None


def by_name(flag: str, items: Iterable[str]) -> dict[str, str]:
    """The text after the last = of each item, by the name before it."""
    found = {}
    for item in items:
        name, _, text = item.rpartition("=")
        if not name or not text:
            raise OptionError(f"{flag} takes a name, = and its values; got {item}.")
        if name in found:
            raise OptionError(f"{flag} names {name} twice. Name it once.")
        found[name] = text
    return found


def number(flag: str, text: str) -> float | None:
    """None for a blank."""
    try:
        return float(text) if text.strip() else None
    except ValueError:
        raise OptionError(f"{flag} has {text} where a number should be.") from None


def _scenario_table(flag: str, path: str) -> Any:
    """It is no recording: a blank line is a free step, and nothing is screened."""
    import pandas as pd

    try:
        table = pd.read_csv(path, skip_blank_lines=False)
    except (OSError, ValueError) as error:
        raise DataError(f"{flag} takes NAME=VALUES or a CSV file, and {path} cannot be read: {error}") from None
    return table.set_index(table.columns[0]) if table.columns[0] == "Unnamed: 0" else table
