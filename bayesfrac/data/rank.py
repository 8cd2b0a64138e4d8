"""Find the channels that carry no information of their own: flat ones, copies and linear combinations."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular

from bayesfrac.base.phrases import listing
from bayesfrac.data.recording import Recording
from bayesfrac.errors import DataError

_FLOAT32_ROUNDING = 1e-5
_LARGEST_ROUNDING = 0.01
_ROUNDING_MARGIN = 1.5


class Basis(NamedTuple):
    """Every channel as `offset + readout @ modelled channels`, give or take `leftover`."""

    kept: np.ndarray  # (n,) indices of the modelled channels
    readout: np.ndarray  # (channel, n)
    offset: np.ndarray  # (channel,)
    leftover: np.ndarray  # (channel,) standard deviation of what the relation misses

    def expand(self, values: np.ndarray) -> np.ndarray:
        """(..., n) values of the modelled channels as (..., channel)."""
        return values @ self.readout.T + self.offset


def find_basis(recording: Recording) -> tuple[Basis, list[str]]:
    """The channels to model, and notices about the others. Of channels that repeat each other, the earlier stay."""
    values, names = np.concatenate([trial.values for trial in recording.trials]), np.array(recording.channels)
    counts = (~np.isnan(values)).sum(0)
    if (counts == 0).any():
        raise DataError(f"Channel {listing(names[counts == 0].tolist())} has no values: all are missing. Leave it out.")
    low, high, mean = np.nanmin(values, 0), np.nanmax(values, 0), np.nanmean(values, 0)
    flat = high - low <= 8 * np.spacing(np.maximum(abs(low), abs(high)))
    if flat.all():
        raise DataError(f"Channel {listing(names.tolist())} is flat, which leaves nothing to fit. Check the data.")

    readout, leftover, offset = np.diag(~flat * 1.0), np.zeros(len(names)), np.where(flat, low, 0.0)
    kept = np.flatnonzero(~flat)
    complete = values[~np.isnan(values[:, kept]).any(1)]
    if len(complete) >= len(kept) + 20:
        kept, relations = _eliminate(complete, kept[np.argsort(-counts[kept], kind="stable")])
        for channel, (weights, sd) in relations.items():
            readout[channel], leftover[channel] = weights, sd
            offset[channel] = np.mean(complete[:, channel] - np.nan_to_num(complete - mean) @ weights) - weights @ mean

    notices = []
    if flat.any():
        notices.append(f"Channel {listing(names[flat].tolist())} is flat: left out of the model and forecast as it is.")
    derived = np.setdiff1d(np.flatnonzero(~flat), kept)
    if len(derived):
        notices.append(
            f"The data has rank {len(kept)} of {len(names)} channels: {listing(names[derived].tolist())} can be "
            "computed from the others (a copy, an average reference or a derived lead). The model covers the "
            "others; forecasts cover all channels."
        )
    return Basis(kept, readout[:, kept], offset, leftover), notices


def _eliminate(values: np.ndarray, order: np.ndarray) -> tuple[np.ndarray, dict[int, tuple[np.ndarray, float]]]:
    """Regress each channel on those kept so far, and drop it if no more than rounding error is left."""
    sd = np.maximum(values.std(0), np.finfo(float).tiny)
    unit = (values - values.mean(0)) / sd
    correlation = unit.T @ unit / len(unit)
    if np.linalg.eigvalsh(correlation[np.ix_(order, order)])[0] > _LARGEST_ROUNDING**2:
        return np.sort(order), {}
    gaps = np.diff(np.sort(values[:4000], axis=0), axis=0)
    resolution = np.where(gaps > 0, gaps, np.inf).min(0)
    rounding = np.where(np.isfinite(resolution), resolution, 0) / sd / np.sqrt(12)

    kept, relations, root = [int(order[0])], {}, np.eye(len(order))
    for channel in order[1:]:
        lower = root[: len(kept), : len(kept)]
        half = solve_triangular(lower, correlation[kept, channel], lower=True, check_finite=False)
        slopes = solve_triangular(lower.T, half, check_finite=False)
        left = np.sqrt(max(1 - half @ half, 0.0))
        expected = np.hypot(rounding[channel], np.linalg.norm(slopes * rounding[kept]))
        if left <= max(_FLOAT32_ROUNDING, min(_ROUNDING_MARGIN * expected, _LARGEST_ROUNDING)):
            weights = np.zeros(len(sd))
            weights[kept] = slopes * sd[channel] / sd[kept]
            relations[int(channel)] = weights, left * sd[channel]
        else:
            root[len(kept), : len(kept) + 1] = [*half, left]
            kept.append(int(channel))
    return np.sort(kept), relations
