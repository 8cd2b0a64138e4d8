"""A `Discovery`, and its file."""

import json
import os
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesfrac._version import __version__
from bayesfrac.base import checks
from bayesfrac.base.labels import CHANNEL, SOURCE, TARGET
from bayesfrac.base.phrases import counted
from bayesfrac.discovery.verdicts import HIDDEN_CAUSE, SIMULTANEOUS, UNDECIDED
from bayesfrac.results import netcdf

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_FORMAT, _FORMAT_VERSION = "bayesfrac-discovery", 1
_FACTS = ("channels", "assumptions", "notices", "converged", "settings")
_TEXT = (SOURCE, TARGET, "verdict")
_MOST_SHOWN = 12


@dataclass(frozen=True, eq=False, repr=False)
class Discovery:
    """What `discover` found.

    Attributes:
        links: One row an ordered pair, most probable first. `probability` is that of a link from `source` to `target`
            at a lag of one sample or more. `strength` is what the source alone adds, in standard deviations of the
            target's own noise, and `lag` is where it adds most. `found` holds the expected share of false links at
            `fdr`. `verdict` is "link", "simultaneous", "hidden cause", "undecided" or "none". `simultaneous` and
            `hidden_cause` are the probabilities that the pair is tied within one sample, and that a hidden cause
            reaches both. `leads_by_skew` is True where skewed errors say that the source drives a simultaneous pair.
        hidden: The probability of each number of hidden causes.
        loadings: (channel, cause) the strength of each cause on each channel, for the most probable number.
        channels: All channels of the data. One that is a combination of others has no rows in `links` or `loadings`.
        assumptions: What the result rests on, in plain sentences.
        notices: What was noticed in the data, and what was done about it.
        converged: False if the search was still finding better explanations when it ended.
        settings: The keywords, with the band that was used.
    """

    links: pd.DataFrame
    hidden: pd.Series
    loadings: pd.DataFrame
    channels: list[str]
    assumptions: tuple[str, ...]
    notices: tuple[str, ...]
    converged: bool
    settings: dict[str, Any]

    @property
    def mask(self) -> pd.DataFrame:
        """(target, source), for `fit`: True for the links found, and for each channel's effect on itself."""
        targets, sources = (pd.Index(self.channels, name=name) for name in (TARGET, SOURCE))
        found = self.links[self.links["found"]]
        free = np.eye(len(self.channels), dtype=bool)
        free[targets.get_indexer(found[TARGET]), sources.get_indexer(found[SOURCE])] = True
        return pd.DataFrame(free, targets, sources)

    def plot(self, *, ax: "Axes | None" = None) -> "Axes":
        """The links found, the pairs that are simultaneous or undecided, and the hidden causes, as a diagram."""
        from bayesfrac import plots

        return plots.network(self, ax=ax)

    def save(self, path: str | os.PathLike[str], *, overwrite: bool = True) -> None:
        """Write it as netCDF, without the recording. The file appears whole or not at all."""
        netcdf.write(_to_tree(self), path, checks.flag("overwrite", overwrite))

    def __repr__(self) -> str:
        return "Discovery: " + "\n".join([*describe(self, _MOST_SHOWN), *self.notices, *self.assumptions])


def describe(discovery: Discovery, most: int) -> list[str]:
    """The headline, up to `most` of the links found, and a count of the other verdicts."""
    found = discovery.links[discovery.links["found"]]
    lines = [headline(discovery)]
    if len(found):
        shown = found[[SOURCE, TARGET, "probability", "strength", "lag"]].head(most)
        lines.append(shown.to_string(index=False, float_format="{:.2f}".format))
    if len(found) > most:
        lines.append(f"and {len(found) - most} more in .links")
    counts = discovery.links["verdict"].value_counts()
    others = [f"{name} for {counts[name]}" for name in (SIMULTANEOUS, HIDDEN_CAUSE, UNDECIDED) if name in counts]
    return [*lines, f"Of the other ordered pairs, the verdict is {', '.join(others)}."] if others else lines


def headline(discovery: Discovery) -> str:
    links, hidden = discovery.links, discovery.hidden
    count = int(hidden.idxmax())
    causes = counted(count, "hidden cause") if count else "no hidden cause"
    if count == len(hidden) - 1:
        causes += " or more"
    return (
        f"{links['found'].sum()} of {len(links)} possible links found, at a false discovery rate of "
        f"{100 * discovery.settings['fdr']:g}%, with {causes} (probability {hidden.max():.2f})."
    )


def _to_tree(discovery: Discovery) -> xr.DataTree:
    """Text goes among the facts, which the checksum covers."""
    links, loadings = discovery.links, discovery.loadings
    facts = {name: getattr(discovery, name) for name in _FACTS}
    facts |= {"columns": list(links), "text": links[list(_TEXT)].to_dict("list")}
    facts |= {"modelled": list(loadings.index), "causes": list(loadings)}
    arrays = {name: ("pair", links[name].to_numpy()) for name in links if name not in _TEXT}
    attrs = {"format": _FORMAT, "format_version": _FORMAT_VERSION, "bayesfrac_version": __version__}
    root = xr.Dataset(arrays, attrs={**attrs, "facts": json.dumps(facts)})
    root["hidden"] = "causes", discovery.hidden.to_numpy()
    root["loadings"] = "loading", loadings.to_numpy().ravel()
    return xr.DataTree(root)


def _from_tree(tree: xr.DataTree) -> Discovery:
    facts = json.loads(tree.attrs["facts"])
    columns = {name: facts["text"][name] if name in _TEXT else tree[name].values for name in facts["columns"]}
    labels = pd.Index(facts["modelled"], name=CHANNEL), pd.Index(facts["causes"], name="cause", dtype=str)
    return Discovery(
        links=pd.DataFrame(columns),
        hidden=pd.Series(tree["hidden"].values, name="probability").rename_axis("causes"),
        loadings=pd.DataFrame(np.asarray(tree["loadings"]).reshape(len(labels[0]), len(labels[1])), *labels),
        channels=facts["channels"],
        assumptions=tuple(facts["assumptions"]),
        notices=tuple(facts["notices"]),
        converged=facts["converged"],
        settings=facts["settings"],
    )


DISCOVERIES = netcdf.Layout(_FORMAT, _FORMAT_VERSION, _from_tree)


def load(path: str | os.PathLike[str]) -> Discovery:
    return netcdf.read(path, DISCOVERIES)
