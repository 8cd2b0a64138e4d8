"""Figures, colours and text, shared by every plot."""

import math
from collections.abc import Iterable, Sequence
from typing import Any, Literal

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure, SubFigure
from matplotlib.image import AxesImage
from matplotlib.layout_engine import ConstrainedLayoutEngine

from bayesfrac.data.band import slow_unit
from bayesfrac.errors import OptionError
from bayesfrac.results.fit import Fit
from bayesfrac.signals.channels import pick

Canvas = Figure | SubFigure

BLUE = "#0b6fae"
ORANGE = "#d55e00"
GREEN = "#00916a"
PURPLE = "#9a5aa8"
GREY = "#666c73"
PALETTE = (BLUE, ORANGE, GREEN, PURPLE, "#c79100", "#56b4e9", GREY)
SIGNED = "RdBu_r"
MOST_PANELS = 6
_LONGEST_NAME = 20


class _ShownOnce(Figure):
    """A notebook shows a cell's result and then every open figure, so this one closes when it is shown."""

    def _repr_mimebundle_(self, **options: Any) -> dict[str, Any]:
        from matplotlib import pyplot

        if "inline" in pyplot.get_backend():
            pyplot.close(self)
        return {}


def figure(fig: Canvas | None, width: float, height: float) -> Canvas:
    """`fig`, or a new pyplot figure of this size in inches."""
    if fig is None:
        from matplotlib import pyplot

        return pyplot.figure(figsize=(width, height), layout="constrained", FigureClass=_ShownOnce)
    if not isinstance(fig, Canvas):
        raise OptionError(f"fig must be a Matplotlib Figure or SubFigure, not {type(fig).__name__}.")
    return fig


def axes(ax: Axes | None, width: float, height: float) -> Axes:
    """`ax`, or the axes of a new figure, with a light frame."""
    if ax is None:
        ax = figure(None, width, height).add_subplot()
    elif not isinstance(ax, Axes):
        raise OptionError(f"ax must be one Matplotlib Axes, not {type(ax).__name__}.")
    ax.spines[["top", "right"]].set_visible(False)
    ax.tick_params(which="both", labelsize="small")
    return ax


def panels(fig: Canvas | None, count: int) -> tuple[Canvas, list[Axes]]:
    """`count` axes, two to a row."""
    columns = min(2, count)
    rows = math.ceil(count / columns)
    fig = figure(fig, 9, panels_height(count))
    return fig, [axes(fig.add_subplot(rows, columns, index + 1), 0, 0) for index in range(count)]


def panels_height(count: int) -> float:
    return 1.1 + 2.2 * math.ceil(count / 2)


def literal(name: object, longest: int = _LONGEST_NAME) -> str:
    """A user's text as Matplotlib will draw it letter for letter, with the middle cut from a long one."""
    text = "".join(letter if letter.isprintable() else " " for letter in str(name))
    if len(text) > longest:
        text = f"{text[: longest // 2]}…{text[len(text) - (longest - 1) // 2 :]}"
    return text.replace("$", r"\$") if mpl.rcParams["text.parse_math"] else text


def link_name(source: str, target: str) -> str:
    return f"{literal(source)} → {literal(target)}"


def with_share(heading: str, shown: int, total: int) -> str:
    """The heading, with how many of the channels are shown unless all are."""
    return f"{heading} ({shown} of {total} channels)" if shown < total else heading


def percent(level: float) -> str:
    return f"{100 * level:g}%"


def title(ax: Axes, text: str) -> None:
    ax.set_title(text, loc="left", fontsize="medium", fontweight="bold")


def legend(owner: Axes | Canvas, entries: Iterable[tuple[Any, str]]) -> None:
    """A legend of (artist, label) pairs: in the best place in axes, or above the panels of a figure."""
    handles, labels = zip(*entries, strict=True)
    place: dict[str, Any] = {"framealpha": 0.8, "edgecolor": "none"}
    if not isinstance(owner, Axes):
        outside = isinstance(owner.figure.get_layout_engine(), ConstrainedLayoutEngine)
        place = {
            "loc": "outside upper right" if outside else "upper right",
            "ncols": min(len(labels), 4),
            "frameon": False,
        }
    # Matplotlib drops labels that begin with an underscore, so the words go in afterwards.
    box = owner.legend(handles, ["label"] * len(labels), fontsize="small", **place)
    for text, label in zip(box.get_texts(), labels, strict=True):
        text.set_text(label)


def colour_bar(ax: Axes, image: AxesImage, label: str, height: float = 1.0) -> None:
    bar = ax.figure.colorbar(image, cax=ax.inset_axes((1.03, (1 - height) / 2, 0.035, height)))
    bar.set_label(label, fontsize="small")
    bar.ax.tick_params(labelsize="small")


def name_ticks(ax: Axes, which: Literal["x", "y"], names: Sequence[str], most: int = 80) -> None:
    """Put the names at 0, 1, 2, ... on axis "x" or "y". Of more than `most`, every few are named."""
    shown = range(0, len(names), math.ceil(len(names) / most))
    labels = [literal(names[index]) for index in shown]
    slant: dict[str, Any] = {}
    if which == "x" and len(labels) * max(map(len, labels)) > 32:
        slant = {"rotation": 90} if len(labels) > 12 else {"rotation": 35, "ha": "right", "rotation_mode": "anchor"}
    getattr(ax, f"{which}axis").set_ticks(shown, labels, **slant)
    ax.tick_params(which, labelsize=_tick_size(len(shown)), length=2)


def _tick_size(count: int) -> str | int:
    if count <= 20:
        return "small"
    return 7 if count <= 40 else 6


def nothing(ax: Axes, text: str) -> Axes:
    """Say why there is nothing to draw."""
    ax.text(0.5, 0.5, text, ha="center", va="center", color=GREY, transform=ax.transAxes)
    ax.set_axis_off()
    return ax


def units(fit: Fit) -> str:
    """The channels' unit, for a label."""
    found = fit.recording.units
    if found in (None, "mixed"):
        return "data units"
    return literal("µV" if found == "uV" else found)


def frequency_unit(rate: float | None) -> tuple[float, str]:
    """The factor that takes a result's frequencies to a readable unit, and that unit."""
    if not rate:
        return 1.0, "cycles per sample"
    span, seconds = slow_unit(rate) or (None, 1.0)
    return seconds, f"cycles per {span}" if span else "Hz"


def choose(names: Sequence[str], choice: Any, most: int) -> list[str]:
    """The chosen names, or by default up to `most`, evenly spread."""
    picked = pick(list(names), choice)
    if picked is None:
        picked = np.linspace(0, len(names) - 1, min(most, len(names))).round().astype(int).tolist()
    return [str(names[index]) for index in picked]
