"""What to take from each recording: channels and samples, known inputs, and trials."""

import os
from dataclasses import dataclass, field
from typing import Any

import xarray as xr

from bayesfrac.data.trials import cut_trials
from bayesfrac.errors import DataError, OptionError
from bayesfrac.formats.reading import read_block
from bayesfrac.signals.block import Block, announce
from bayesfrac.signals.channels import name_key, positions
from bayesfrac.signals.labelled import to_dataarray


def is_path(source: Any) -> bool:
    return isinstance(source, str | os.PathLike)


@dataclass(frozen=True, kw_only=True)
class Excerpt:
    read: dict[str, Any] = field(default_factory=dict)
    """Keywords of `read`."""
    known: Any = None
    """The columns that are known inputs, chosen as `read` chooses channels."""
    known_file: str | os.PathLike[str] | None = None
    """Where those columns are, if not in the recording itself. It has one row for each sample of the whole file."""
    trials: Any = None
    """Labels of the events to cut at; `offset` and `duration` are as for `cut_trials`."""
    offset: float = 0
    duration: float | None = None

    def __post_init__(self) -> None:
        if self.trials is None and (self.offset or self.duration is not None):
            raise OptionError("offset and duration place trials. Say which events to cut at with trials (--trials).")

    def load(self, source: Any) -> Any:
        """A path, or data in memory, as something that `fit` takes. Known inputs travel with it."""
        data = self._read(source) if is_path(source) else source
        if self.trials is None:
            return data
        return cut_trials(data, self.trials, offset=self.offset, duration=self.duration)

    def _read(self, path: str | os.PathLike[str]) -> xr.DataArray:
        block = read_block(path, **self.read)
        known = self._read_known(path)
        if known is not None:
            _check_same_samples(known, block)
            names = known.names or positions(known.values.shape[1])
            block.known = dict(zip(names, known.values.T, strict=True))
        announce(block.notices)
        data = to_dataarray(block)
        if known is None or self.known_file is not None:
            return data
        inputs = set(map(name_key, block.known))
        signals = [name for name in data["channel"].values.tolist() if name_key(name) not in inputs]
        if not signals:
            raise OptionError(f"Every chosen channel of {block.source} is a known input. Choose others to fit.")
        return data.sel(channel=signals)

    def _read_known(self, path: str | os.PathLike[str]) -> Block | None:
        if self.known_file is not None:
            return read_block(self.known_file, self.known, start=self.read.get("start"), stop=self.read.get("stop"))
        if self.known is None:
            return None
        return read_block(path, **self.read | {"channels": self.known})


def _check_same_samples(known: Block, block: Block) -> None:
    if len(known.values) != len(block.values):
        raise DataError(
            f"{known.source} has {len(known.values)} rows of known inputs, but {block.source} has "
            f"{len(block.values)} samples. Give one row for each sample."
        )
    both_dated = all(part.time is not None and part.time.dtype.kind == "M" for part in (known, block))
    if known.rearranged != block.rearranged and not both_dated:
        raise DataError(
            f"The rows of only one of {known.source} and {block.source} were put in order of time, so the known inputs "
            "may not line up. Give both files dates, or sort both with the oldest first."
        )
