"""Keywords that carry labels, put in the order of the channels or nodes. What has none is left as it is."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesfrac.base import checks, limits
from bayesfrac.base.labels import SOURCE, TARGET, node_names
from bayesfrac.base.phrases import listing
from bayesfrac.errors import OptionError
from bayesfrac.signals.channels import are_positions, find, tidy_names


def in_channel_order(keywords: dict[str, Any], channels: Sequence[str]) -> dict[str, Any]:
    """The model keywords, with `alpha`, `latent_alpha` and `mask` as plain arrays if they had labels."""
    nodes = node_names(channels, checks.whole("n_latent", keywords.get("n_latent", 0), 0, limits.MAX_LATENT))
    ordered = {
        "alpha": _vector("alpha", keywords.get("alpha"), channels),
        "latent_alpha": _latent_orders(keywords.get("latent_alpha"), nodes[len(channels) :]),
        "mask": _mask(keywords.get("mask"), channels, nodes),
    }
    return {name: ordered.get(name, value) for name, value in keywords.items()}


def order_of(what: str, labels: Sequence[Any], wanted: Sequence[str]) -> list[int]:
    """The position among `labels` of each wanted name. Every name needs a label, and every label a name."""
    given = [str(label) for label in labels]
    if len(set(given)) < len(given):
        raise OptionError(f"The labels of {what} repeat: {listing(given)}. Give each once.")
    given = given if set(given) == set(wanted) else tidy_names(given, [])
    found = [find(given, name) for name in wanted]
    missing = [name for name, index in zip(wanted, found, strict=True) if index is None or found.count(index) > 1]
    unknown = [label for index, label in enumerate(given) if index not in found]
    if missing or unknown:
        faults = [f"{listing(names)} {fault}" for names, fault in [(unknown, "unknown"), (missing, "missing")] if names]
        raise OptionError(
            f"The labels of {what} do not match: {'; '.join(faults)}. They must be {listing(list(wanted), 70)}. "
            "Correct them, or give a plain array in that order."
        )
    return [index for index in found if index is not None]


def _vector(name: str, value: Any, wanted: Sequence[str]) -> Any:
    if isinstance(value, Mapping):
        return np.array(list(value.values()))[order_of(name, list(value), wanted)]
    if isinstance(value, xr.DataArray) and value.ndim == 1:
        value = value.to_series()
    if isinstance(value, pd.Series):
        return value.to_numpy()[_order(name, value.index, wanted)]
    return value


def _latent_orders(value: Any, names: Sequence[str]) -> Any:
    """Latent nodes have no names in the data. Orders that are labelled by other things, such as the sensors that they
    were borrowed from, go by position.
    """
    series = value.to_series() if isinstance(value, xr.DataArray) and value.ndim == 1 else value
    if isinstance(series, pd.Series) and set(map(str, series.index)).isdisjoint(names):
        return series.to_numpy()
    return _vector("latent_alpha", value, names)


def _mask(mask: Any, channels: Sequence[str], nodes: Sequence[str]) -> Any:
    """Its rows are the targets, unless the names of its axes say otherwise."""
    if isinstance(mask, xr.DataArray) and mask.ndim == 2:
        mask = mask.to_pandas()
    if not isinstance(mask, pd.DataFrame):
        return mask
    if mask.index.name == SOURCE or mask.columns.name == TARGET:
        mask = mask.T
    wanted = nodes if len(mask) > len(channels) else channels
    rows = _order("the mask's rows", mask.index, wanted)
    columns = _order("the mask's columns", mask.columns, wanted)
    return mask.to_numpy()[rows][:, columns]


def _order(what: str, index: pd.Index, wanted: Sequence[str]) -> list[int] | slice:
    """0, 1, 2, ... are positions, unless they are the channels' names too and not pandas's default."""
    labels = [str(label) for label in index]
    counts = are_positions(labels) and (isinstance(index, pd.RangeIndex) or set(labels) != set(wanted))
    return slice(None) if counts else order_of(what, labels, wanted)
