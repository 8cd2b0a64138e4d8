"""Leaving out the stretches where an amplifier froze or clipped, and saying where they are."""

import numpy as np

from bayesfrac.base.phrases import listing
from bayesfrac.signals.block import Block, runs
from bayesfrac.signals.channels import positions
from bayesfrac.signals.stuck import find_stuck

_CURE = "If they are data, read the file with keep_flat=True, or give a DataArray the attribute keep_flat=1."


class Screen:
    """Blanks the stuck values in the parts of one block, and keeps count for a notice."""

    def __init__(self, block: Block) -> None:
        self._block = block
        self._frozen = np.zeros(block.values.shape, dtype=bool)
        self._clipped = np.zeros(block.values.shape, dtype=bool)

    def blank(self, values: np.ndarray, rows: slice) -> slice:
        """Set to NaN what is stuck in `values`, a copy of these rows. Returns those between any frozen ends."""
        if self._block.keep_flat:
            return slice(0, len(values))
        frozen, clipped = find_stuck(values, self._block.sfreq)
        self._frozen[rows] = frozen
        self._clipped[rows] = clipped
        stuck = frozen | clipped
        if not stuck.any():
            return slice(0, len(values))
        values[stuck] = np.nan
        measured = np.flatnonzero(~(stuck.any(axis=1) & np.isnan(values).all(axis=1)))
        return slice(measured[0], measured[-1] + 1)

    def notices(self) -> list[str]:
        where = f" of {self._block.source}" if self._block.source else ""
        faults = {"frozen at one value": self._frozen, "clipped at the amplifier's limit": self._clipped}
        return [
            f"Left out {marks.any(axis=1).sum()} samples{where} that look {fault}, on {self._channels(marks)}: "
            f"{listing([f'{first} to {end - 1}' for first, end in runs(marks.sum(1) > 0)], 4)}. {_CURE}"
            for fault, marks in faults.items()
            if marks.any()
        ]

    def _channels(self, marks: np.ndarray) -> str:
        names = self._block.names or positions(marks.shape[1])
        struck = [name for name, hit in zip(names, marks.sum(0), strict=True) if hit]
        return "every channel" if len(struck) == len(names) > 1 else f"channel {listing(struck, 6)}"
