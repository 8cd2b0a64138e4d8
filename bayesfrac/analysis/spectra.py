"""The spectra and coherence that a model implies, beside those of the data."""

from typing import Any

import numpy as np
import xarray as xr

from bayesfrac.analysis.shared import affordable_draws, check_fit, interval
from bayesfrac.base import checks, limits
from bayesfrac.base.labels import CHANNEL
from bayesfrac.base.phrases import listing
from bayesfrac.data.packing import interpolate
from bayesfrac.data.recording import Recording
from bayesfrac.dynamics.params import Params, system_of
from bayesfrac.dynamics.precision import float64
from bayesfrac.dynamics.stability import characteristic
from bayesfrac.errors import DataError, DataNotice, OptionError, StabilityWarning, warn
from bayesfrac.results.fit import Fit
from bayesfrac.results.members import conform

FREQUENCY, OTHER_CHANNEL = "frequency", "other_channel"
_SHORTEST_SEGMENT, _LONGEST_SEGMENT = 8, 512
_FEW_MISSING = 0.05


@float64
def spectra(
    fit: Fit, data: Any = None, level: float = 0.9, *, segment: int | None = None, known_inputs: Any = None
) -> xr.Dataset:
    """One-sided power densities and squared coherence, of the model and of the data.

    Frequency is in Hz if the sampling rate is known, else in cycles per sample; it leaves out zero, where long memory
    has a pole. Unknown inputs count as noise of their fitted variance, and known inputs with their own spectrum.

    Args:
        fit: The model.
        data: Anything that `fit` takes; by default the training data. Its spectra are Welch's, from Hann windows that
            overlap by half and stay within trials. The segments with most missing values are left out, and gaps in
            the others are bridged by straight lines.
        level: The probability of the interval.
        segment: Samples in a segment. Longer ones resolve more and are noisier. The default suits the data's length.
        known_inputs: The known inputs that go with `data`.

    Returns:
        `model` and `data` over (frequency, channel); `model_coherence` and `data_coherence` over (frequency, channel,
        other_channel). For a posterior, `model` is the median, with the interval `model_lower`, `model_upper`.
    """
    check_fit(fit)
    level, recording = checks.fraction("level", level), conform(fit, data, known_inputs)
    segment, width = _segment_length(recording, segment), len(recording.channels)
    cycles, rate = np.fft.rfftfreq(segment)[1:], recording.sfreq or fit.recording.sfreq
    if not fit.params.is_stable:
        warn("The model is unstable, so its spectra describe no stationary process.", StabilityWarning)

    measured = _welch(recording, segment)
    draws = affordable_draws(fit, len(cycles) * width**2)
    powers, coherence = [], np.zeros((len(cycles), width, width))
    for params in draws:
        cross = _model_cross(fit, params, cycles, measured[:, width:, width:])
        powers.append(_power(cross))
        coherence += _coherence(cross) / len(draws)
    measured = measured[:, :width, :width]

    densities = {"model": np.median(powers, axis=0), "data": _power(measured)}
    attrs = {**fit.attrs, "segment": segment}
    if fit.posterior is not None:
        densities["model_lower"], densities["model_upper"] = interval(np.array(powers), level)
        attrs["level"] = level
    variables: dict[str, Any] = {
        name: ((FREQUENCY, CHANNEL), 2 * value / (rate or 1)) for name, value in densities.items()
    }
    variables["model_coherence"] = (FREQUENCY, CHANNEL, OTHER_CHANNEL), coherence
    variables["data_coherence"] = (FREQUENCY, CHANNEL, OTHER_CHANNEL), _coherence(measured)
    coords = {
        FREQUENCY: (FREQUENCY, cycles * (rate or 1), {"units": "Hz" if rate else "cycles per sample"}),
        **{dim: list(recording.channels) for dim in (CHANNEL, OTHER_CHANNEL)},
    }
    return xr.Dataset(variables, coords, attrs)


def _segment_length(recording: Recording, segment: int | None) -> int:
    lengths = [len(trial.values) for trial in recording.trials]
    most = 2 * limits.MAX_VALUES // (10 * len(recording.channels) ** 2)
    if segment is None:
        wanted = min(2 ** int(np.log2(sum(lengths) / 6)), _LONGEST_SEGMENT, np.median(lengths), most)
        segment = int(max(wanted, _SHORTEST_SEGMENT))
    segment = checks.whole("segment", segment, _SHORTEST_SEGMENT, most)
    if segment > max(lengths):
        raise OptionError(
            f"A segment has {segment} samples, but the longest trial has {max(lengths)}. Give more data, or lower it."
        )
    return segment


def _welch(recording: Recording, segment: int) -> np.ndarray:
    """Two-sided cross-spectra (frequency, series, series) of the channels and then the known inputs."""
    pieces = [
        np.hstack([trial.values[start : start + segment], trial.known[start : start + segment]])
        for trial in recording.trials
        for start in range(0, len(trial.values) - segment + 1, segment - segment // 2)
    ]
    missing = np.array([np.isnan(piece).mean(0) for piece in pieces])
    used = missing.max(1) <= max(_FEW_MISSING, np.median(missing.max(1)))
    share, names = missing[used].mean(0)[: len(recording.channels)], np.array(recording.channels)
    if (share == 1).any():
        raise DataError(
            f"Channel {listing(names[share == 1].tolist())} has no values, so no spectrum. Give other data."
        )
    if (share > _FEW_MISSING).any():
        warn(
            f"Up to {share.max():.0%} of {listing(names[share > _FEW_MISSING].tolist())} is missing. The gaps were "
            "bridged by straight lines, which lowers the data's power at high frequencies.",
            DataNotice,
        )
    window = np.hanning(segment + 1)[:-1, None]
    filled = np.array([interpolate(piece) for piece, use in zip(pieces, used, strict=True) if use])
    waves = np.fft.rfft(window * (filled - filled.mean(1, keepdims=True)), axis=1)[:, 1:].transpose(1, 2, 0)
    return waves @ waves.conj().mT / (len(filled) * (window**2).sum())


def _model_cross(fit: Fit, params: Params, cycles: np.ndarray, known: np.ndarray) -> np.ndarray:
    """H S H*, where H carries shocks to the channels and S is the shocks' spectrum."""
    system = system_of(params)
    inverse = np.linalg.inv(characteristic(system, params.memory, -2j * np.pi * cycles))
    transfer = fit.basis.readout @ inverse[:, : params.n_observed]
    shocks = np.asarray(system.noise(fit.input_cov)) + params.C @ known @ params.C.T
    return transfer @ shocks @ transfer.conj().mT + np.diag(fit.basis.leftover**2)


def _power(cross: np.ndarray) -> np.ndarray:
    return np.einsum("fii->fi", cross).real.copy()


def _coherence(cross: np.ndarray) -> np.ndarray:
    """Squared coherence; 0 where a channel has no power."""
    amplitude = np.sqrt(_power(cross))
    scale = amplitude[:, :, None] * amplitude[:, None, :]
    return np.minimum(abs(cross) / np.where(scale > 0, scale, np.inf), 1) ** 2
