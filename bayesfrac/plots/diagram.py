"""The network as a diagram: an arrow for each link found."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Circle, FancyArrowPatch, Patch, Rectangle, RegularPolygon
from scipy.spatial.distance import pdist

from bayesfrac.base.labels import SOURCE, TARGET
from bayesfrac.base.phrases import counted
from bayesfrac.discovery.result import Discovery
from bayesfrac.discovery.verdicts import SIMULTANEOUS, UNDECIDED
from bayesfrac.errors import OptionError
from bayesfrac.links.checking import check_links, evidence_of, is_mixed, leading_links
from bayesfrac.plots import canvas, topography
from bayesfrac.results.fit import Fit

_FEWEST_ARROWS, _MOST_ARROWS = 24, 60
_COLUMNS = (SOURCE, TARGET, "strength", "found")
_LARGEST_NODE = 0.11
_LONGEST_INSIDE = 4
_SIDE_COLUMN = 1.6
_MOST_LOADINGS = 6
_RAISES, _LOWERS = "#b2302b", canvas.BLUE
_PAIR_STYLES: dict[str, dict[str, Any]] = {
    SIMULTANEOUS: {"color": canvas.GREY, "linewidth": 1.2},
    UNDECIDED: {"color": "#b4b9bf", "linewidth": 0.9, "linestyle": "--"},
}


class _Diagram(NamedTuple):
    channels: list[str]
    found: pd.DataFrame
    heading: str
    known: tuple[str, ...] = ()
    remark: str = ""
    loadings: pd.DataFrame | None = None
    """(channel, latent node)"""
    hidden: str = "latent node"
    pairs: tuple[tuple[str, ...], ...] = ()
    """Each is a verdict without a direction, and two channels."""


def network(fit: Any, fdr: float = 0.05, *, ax: Axes | None = None) -> Axes:
    """The links that `check_links` finds, as arrows from source to target: red raises, blue lowers, wide is strong.

    Channels lie on a circle, or on the scalp if all have standard EEG names. Latent nodes stand apart, each joined to
    the channels that it moves most. Of many links, the 24 to 60 strongest are drawn. Where the channels look mixed,
    only the `directed` links are drawn, and the title says so. Known inputs are squares, on the left.

    Args:
        fit: A fit, a group, a contrast; or a discovery or a table from `check_links`, whose own `found` decides.
        fdr: As for `check_links`.
        ax: Where to draw.
    """
    diagram = _of_discovery(fit) if isinstance(fit, Discovery) else _of_tests(fit, fdr)
    channels, known = diagram.channels, diagram.known
    has_latent = diagram.loadings is not None and diagram.loadings.size > 0

    side = min(5 + 0.05 * len(channels), 8)
    ax = canvas.axes(ax, side + 1.2 * (has_latent + bool(known)), side + 0.5)
    on_scalp = topography.flat_places(channels)
    places = _ring(len(channels)) if on_scalp is None else on_scalp
    patches = [*_draw_channels(ax, channels, places, is_ring=on_scalp is None), *_draw_known(ax, known)]
    nodes = dict(zip([*channels, *known], patches, strict=True))
    if on_scalp is not None:
        _draw_head(ax)
    most = min(max(2 * len(channels), _FEWEST_ARROWS), _MOST_ARROWS)
    _draw_arrows(ax, diagram.found.sort_values("strength", key=abs).tail(most), nodes)
    _draw_pairs(ax, diagram.pairs, nodes)
    if has_latent:
        _draw_latent(ax, diagram.loadings, places)

    margin = 1.45 if on_scalp is None and not _fit_inside(channels) else 1.2
    bottom = -1.1 if on_scalp is not None else places[:, 1].min() + 1 - margin
    left, right = (_SIDE_COLUMN + 0.3 if has_column else margin for has_column in (known, has_latent))
    ax.set(xlim=(-left, right), ylim=(bottom, margin), aspect="equal")
    ax.set_axis_off()
    _draw_key(ax, diagram, has_latent)
    shown = f" (strongest {most})" if len(diagram.found) > most else ""
    canvas.title(ax, f"{diagram.heading}{shown}\n{diagram.remark}".strip())
    return ax


def _of_tests(fit: Any, fdr: float) -> _Diagram:
    if isinstance(fit, pd.DataFrame):
        links = _checked(fit)
        channels = sorted({*links[SOURCE], *links[TARGET]}, key=lambda name: (len(str(name)), str(name)))
        known: tuple[str, ...] = ()
    else:
        links = check_links(fit, fdr)
        evidence = evidence_of(fit)
        channels, known = evidence.channels, evidence.known
    found = leading_links(links)
    kind = "directed link" if is_mixed(links) else "link"
    diagram = _Diagram(channels, found, _heading(found, kind, None if isinstance(fit, pd.DataFrame) else fdr), known)
    if is_mixed(links):
        explained = links["found"].sum() - len(found)
        diagram = diagram._replace(remark=f"The channels look mixed, which can explain {explained:,} more")
    if isinstance(fit, Fit):
        loadings = fit.params.A12 / np.sqrt(np.diag(fit.params.sigma1))[:, None]
        diagram = diagram._replace(loadings=pd.DataFrame(loadings, columns=fit.nodes[fit.rank :]))
    return diagram


def _of_discovery(discovery: Discovery) -> _Diagram:
    links = discovery.links
    found = links[links["found"]]
    rows = links[links["verdict"].isin(list(_PAIR_STYLES))][["verdict", SOURCE, TARGET]].itertuples(index=False)
    pairs = tuple(sorted({(verdict, *sorted(pair)) for verdict, *pair in rows}))
    heading = _heading(found, "link", discovery.settings["fdr"])
    loadings = discovery.loadings
    return _Diagram(list(loadings.index), found, heading, loadings=loadings, pairs=pairs, hidden="hidden cause")


def _heading(found: pd.DataFrame, kind: str, fdr: float | None) -> str:
    heading = f"{counted(len(found), kind)} found" if len(found) else f"No {kind} found"
    return heading if fdr is None else f"{heading}, at a false discovery rate of {canvas.percent(fdr)}"


def _checked(table: pd.DataFrame) -> pd.DataFrame:
    if not set(_COLUMNS) <= set(table.columns) or table["found"].dtype != bool or table.empty:
        raise OptionError(f"Expected a table from check_links, with rows and the columns {', '.join(_COLUMNS)}.")
    return table


def _ring(count: int) -> np.ndarray:
    """Clockwise from the top."""
    angles = 2 * np.pi * np.arange(count) / count
    return np.column_stack([np.sin(angles), np.cos(angles)])


def _fit_inside(channels: list[str]) -> bool:
    return max(len(str(name)) for name in channels) <= _LONGEST_INSIDE


def _draw_channels(ax: Axes, channels: list[str], places: np.ndarray, is_ring: bool) -> list[Patch]:
    inside = not is_ring or _fit_inside(channels)
    radius = min(_LARGEST_NODE if inside else 0.05, 0.33 * pdist(places).min(initial=1))
    nodes = []
    for name, (x, y) in zip(channels, places, strict=True):
        nodes.append(ax.add_patch(Circle((x, y), radius, facecolor="white", edgecolor=canvas.GREY, zorder=3)))
        label = canvas.literal(name if is_ring else str(name).rstrip("."), 14)
        if inside:
            ax.text(x, y, label, ha="center", va="center", size=np.clip(105 * radius, 5, 10), zorder=4)
        else:
            _label_outside(ax, label, x, y, crowded=len(channels) > 16)
    return nodes


def _label_outside(ax: Axes, label: str, x: float, y: float, crowded: bool) -> None:
    style: dict[str, Any] = {"ha": "left" if x >= 0 else "right", "va": "center", "size": "small"}
    if crowded:
        style |= {"rotation": np.degrees(np.arctan2(y, x)) + 180 * (x < 0), "rotation_mode": "anchor", "size": 7}
    elif abs(x) < 0.1:
        style |= {"ha": "center", "va": "bottom" if y > 0 else "top"}
    ax.text(1.09 * x, 1.09 * y, label, **style)


def _draw_head(ax: Axes) -> None:
    ax.add_patch(Circle((0, 0), 1, fill=False, edgecolor="#c9ccd0", linewidth=1.5, zorder=0))
    ax.plot([-0.1, 0, 0.1], [0.995, 1.12, 0.995], color="#c9ccd0", linewidth=1.5, zorder=0)


def _draw_arrows(ax: Axes, links: pd.DataFrame, nodes: dict[str, Any]) -> None:
    """They bend to one side, so that the two links of a pair lie apart."""
    strongest = abs(links["strength"]).max() or 1.0
    widest = 3.2 if len(links) <= 20 else 2.0
    for source, target, strength in links[[SOURCE, TARGET, "strength"]].itertuples(index=False):
        width = 0.6 + (widest - 0.6) * abs(strength) / strongest
        arrow = FancyArrowPatch(
            nodes[source].get_center(),
            nodes[target].get_center(),
            patchA=nodes[source],
            patchB=nodes[target],
            arrowstyle="-|>",
            connectionstyle="arc3,rad=0.18",
            mutation_scale=8 + 3 * width,
            linewidth=width,
            color=_RAISES if strength >= 0 else _LOWERS,
            alpha=0.85,
            zorder=2,
        )
        ax.add_patch(arrow)


def _column(count: int) -> tuple[np.ndarray, float]:
    """The heights of nodes that stand beside the channels, and their radius."""
    spacing = min(0.6, 2 / max(count, 1))
    return spacing * ((count - 1) / 2 - np.arange(count)), min(0.13, spacing / 2.1)


def _draw_known(ax: Axes, names: tuple[str, ...]) -> list[Patch]:
    heights, radius = _column(len(names))
    nodes = []
    for name, height in zip(names, heights, strict=True):
        corner = -_SIDE_COLUMN - radius / 2, height - radius / 2
        nodes.append(ax.add_patch(Rectangle(corner, radius, radius, facecolor="white", edgecolor=canvas.GREY)))
        ax.text(-_SIDE_COLUMN, height + 0.7 * radius, canvas.literal(name, 14), ha="center", va="bottom", size="small")
    return nodes


def _draw_pairs(ax: Axes, pairs: tuple[tuple[str, ...], ...], nodes: dict[str, Any]) -> None:
    for verdict, *names in pairs:
        ax.plot(*np.transpose([nodes[name].center for name in names]), **_PAIR_STYLES[verdict], zorder=1)


def _draw_latent(ax: Axes, loadings: Any, places: np.ndarray) -> None:
    heights, radius = _column(loadings.shape[1])
    for name, height, loading in zip(loadings, heights, abs(loadings.to_numpy().T), strict=True):
        largest = np.argsort(-loading)[:_MOST_LOADINGS]
        for x, y in places[largest[loading[largest] > loading.max() / 2]]:
            ax.plot(*_bowed((_SIDE_COLUMN, height), (x, y)), ":", color=canvas.ORANGE, linewidth=0.9, zorder=1)
        shape = RegularPolygon((_SIDE_COLUMN, height), 4, radius=radius, zorder=3)
        ax.add_patch(shape).set(facecolor="#fdeee3", edgecolor=canvas.ORANGE)
        ax.text(_SIDE_COLUMN, height, canvas.literal(name), ha="center", va="center", size="small", zorder=4)


def _bowed(start: tuple[float, float], end: tuple[float, float]) -> np.ndarray:
    """(2, point). A straight line to a far channel would run through a near one, and seem to join the two."""
    along = np.linspace(0, 1, 30)
    x, y = np.linspace(start, end, len(along)).T
    side = 1 if end[1] >= start[1] - 0.01 else -1
    return np.array([x, y + side * 0.4 * abs(end[0] - start[0]) * along * (1 - along)])


def _draw_key(ax: Axes, diagram: _Diagram, has_latent: bool) -> None:
    strength, verdicts = diagram.found["strength"], {verdict for verdict, *_ in diagram.pairs}
    entries = [
        (Line2D([], [], color=_RAISES, linewidth=2, label="positive"), (strength >= 0).any()),
        (Line2D([], [], color=_LOWERS, linewidth=2, label="negative"), (strength < 0).any()),
        (Line2D([], [], color=canvas.ORANGE, linestyle=":", label=f"main effects of a {diagram.hidden}"), has_latent),
        *((Line2D([], [], **style, label=verdict), verdict in verdicts) for verdict, style in _PAIR_STYLES.items()),
    ]
    if handles := [handle for handle, applies in entries if applies]:
        ax.legend(handles=handles, loc="upper center", bbox_to_anchor=(0.5, 0.02), ncols=3, frameon=False, fontsize=9)
