"""What a group holds, and its netCDF file. docs/groups.md describes the layout."""

import json
from dataclasses import dataclass
from typing import Any

import pandas as pd
import xarray as xr

from bayesfrac._version import __version__

SUBJECT, CONDITION, COVARIATE = "subject", "condition", "covariate"
EFFECT, PAIR, COMPONENT = "effect", "pair", "component"
CHAINS = 8
"""The draws lie chain after chain. There are many, because each may stay at the peak where it began."""
FORMAT = "bayesfrac-group"
FORMAT_VERSION = 1
_DATASETS = ("effects", "subjects", "links")


@dataclass(frozen=True, eq=False, kw_only=True)
class Pooled:
    effects: xr.Dataset
    """An effect is a condition's population, or after those a covariate's slope."""
    subjects: xr.Dataset
    links: xr.Dataset
    fits: pd.DataFrame
    settings: dict[str, Any]
    notices: tuple[str, ...]
    converged: bool
    message: str

    def to_tree(self) -> xr.DataTree:
        facts = {name: value for name, value in vars(self).items() if name not in _DATASETS}
        facts["fits"] = self.fits.to_dict("list")
        attrs = {"format": FORMAT, "format_version": FORMAT_VERSION, "bayesfrac_version": __version__}
        root = xr.Dataset(attrs={**attrs, "facts": json.dumps(facts, default=lambda value: value.item())})
        return xr.DataTree.from_dict({"/": root, **{name: getattr(self, name) for name in _DATASETS}})

    @classmethod
    def from_tree(cls, tree: xr.DataTree) -> "Pooled":
        facts = json.loads(tree.attrs["facts"])
        facts["fits"] = pd.DataFrame(facts["fits"])
        facts["notices"] = tuple(facts["notices"])
        return cls(**facts | {name: tree[name].to_dataset() for name in _DATASETS})
