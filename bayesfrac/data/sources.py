"""Anything that a user passes as data, as blocks with the same channels, rate and units."""

import math
import os
from dataclasses import replace
from typing import Any

import pandas as pd
import xarray as xr

from bayesfrac.base.phrases import listing
from bayesfrac.errors import DataError
from bayesfrac.formats.eeg.mne_objects import from_mne, is_mne
from bayesfrac.formats.tables.frames import from_frame
from bayesfrac.signals.block import Block, check_size
from bayesfrac.signals.channels import Trained, match, name_key
from bayesfrac.signals.labelled import from_xarray
from bayesfrac.signals.unlabelled import check_orientation, from_array, is_plain_list

RATE_TOLERANCE = 5e-3
"""Rates measured from timestamps differ a little from file to file."""


def flatten(data: Any) -> list[Any]:
    """The separate recordings in `data`."""
    if isinstance(data, list | tuple) and not is_plain_list(data):
        return [item for entry in data for item in flatten(entry)]
    return [data]


def to_blocks(items: list[Any], trained: Trained | None) -> list[Block]:
    blocks: list[Block] = []
    samples = 0
    for number, item in enumerate(items):
        expected = len(trained.names) if trained else blocks[0].values.shape[1] if blocks else None
        try:
            block = _to_block(item, trained, expected, alone=len(items) == 1)
            if trained or not (block.names and blocks and blocks[0].names):
                _check_count(block, expected)
        except DataError as error:
            if len(items) == 1:
                raise
            raise DataError(f"Item {number} of the list: {error}") from error
        samples += len(block.values)
        check_size(samples, block.values.shape[1])
        blocks.append(block)
    if trained is None:
        _align_channels(blocks)
    _check_agreement(blocks)
    return blocks


def _to_block(item: Any, trained: Trained | None, expected: int | None, alone: bool) -> Block:
    if isinstance(item, str | os.PathLike):
        from bayesfrac.formats.reading import read_block

        # A channel that is constant in one of several files is still a channel.
        return replace(read_block(item, trained, keep_flat=not alone), keep_flat=False)
    if isinstance(item, xr.DataArray | xr.Dataset):
        return from_xarray(item, trained)
    if isinstance(item, pd.Series):
        return from_frame(item.to_frame(), trained or _only(item))
    if isinstance(item, pd.DataFrame):
        if item.columns.dtype.kind in "fiu":
            check_orientation(len(item), item.shape[1], expected)
        return from_frame(item, trained)
    if is_mne(item):
        return from_mne(item, trained)[0]
    return from_array(item, expected)


def _only(series: pd.Series) -> list[str] | None:
    """A Series is a signal whatever its name."""
    return None if series.name is None or isinstance(series.name, tuple) else [" ".join(str(series.name).split())]


def _check_count(block: Block, expected: int | None) -> None:
    count = block.values.shape[1]
    if expected is not None and count != expected:
        names = f" ({listing(block.names)})" if block.names else ""
        raise DataError(f"The data has {count} channels{names}, but {expected} are needed. Pass the same channels.")


def _align_channels(blocks: list[Block]) -> None:
    """Put the channels of every named block in the order of the first."""
    named = [block for block in blocks if block.names]
    for block in named[1:]:
        wanted = named[0].names or []
        if block.names and block.names != wanted:
            differing = set(map(name_key, wanted)) ^ set(map(name_key, block.names))
            if differing:
                odd = [name for name in wanted + block.names if name_key(name) in differing]
                raise DataError(f"Not every trial has channel {listing(odd)}. Pick the same channels from each.")
            order = match(block.names, wanted)
            block.values, block.names = block.values[:, order], wanted
            block.units = [block.units[i] for i in order] if block.units else None


def _check_agreement(blocks: list[Block]) -> None:
    rates = sorted({block.sfreq for block in blocks if block.sfreq})
    if rates and not math.isclose(rates[0], rates[-1], rel_tol=RATE_TOLERANCE):
        shown = listing([f"{rate:g} Hz" for rate in rates])
        raise DataError(f"The trials have different sampling rates ({shown}). Resample them to one rate.")
    for units in zip(*(block.units for block in blocks if block.units), strict=True):
        if len(set(units) - {"", "mixed"}) > 1:
            shown = listing(sorted(set(units) - {"", "mixed"}))
            raise DataError(f"The trials are in different units ({shown}). Convert them to one unit.")
