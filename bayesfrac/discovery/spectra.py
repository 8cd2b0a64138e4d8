"""The cross-spectra that `discover` works from: of the whole recording, and of pieces of it."""

import numpy as np

from bayesfrac.likelihood.periodogram import Bands, Periodogram, periodogram

_FEWEST_BINS = 32
_PIECES = 16
_SHORTEST_PIECE = 64


def whole(trials: list[np.ndarray], bands: Bands) -> Periodogram:
    """In bins spaced by the root of the frequency. More data shows finer detail, and gets more of them."""
    fine = periodogram(trials, bands, 1)
    fine = Periodogram(*(values[fine.count > 0] for values in fine))
    bins = max(np.sqrt(1.25 * fine.count.sum()), _FEWEST_BINS)
    root = np.sqrt(fine.omega)
    label = np.unique(np.floor(bins * (root - root.min()) / (np.ptp(root) + 1e-9)), return_inverse=True)[1]
    weights = np.eye(label.max() + 1)[label].T * fine.count
    count = weights.sum(1)
    return Periodogram(weights @ fine.omega / count, count, np.tensordot(weights / count[:, None], fine.power, 1))


def in_pieces(trials: list[np.ndarray], bands: Bands) -> list[Periodogram]:
    """Successive stretches of about equal length, which are nearly independent."""
    length = max(sum(map(len, trials)) // _PIECES, _SHORTEST_PIECE)
    parts = [part for trial in trials for part in np.array_split(trial, max(len(trial) // length, 1))]
    groups = np.array_split(np.arange(len(parts)), min(_PIECES, len(parts)))
    pieces = (periodogram([parts[index] for index in group], bands, 1) for group in groups)
    return [Periodogram(*(values[piece.count > 0] for values in piece)) for piece in pieces if piece.count.any()]
