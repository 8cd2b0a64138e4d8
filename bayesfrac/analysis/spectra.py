"""The spectra and coherence that a model implies, beside those of the data."""

from typing import Any

import numpy as np
import xarray as xr

from bayesfrac.analysis.frequency_domain import FREQUENCY, coherence, coordinates, cross_spectrum, power
from bayesfrac.analysis.shared import affordable_draws, check_fit, interval
from bayesfrac.base import checks, limits
from bayesfrac.base.labels import CHANNEL
from bayesfrac.base.phrases import listing
from bayesfrac.data.mean_terms import without_mean_terms
from bayesfrac.data.packing import interpolate
from bayesfrac.data.recording import Recording
from bayesfrac.dynamics.params import Params, system_of
from bayesfrac.dynamics.precision import float64
from bayesfrac.errors import DataError, DataNotice, OptionError, StabilityWarning, warn
from bayesfrac.results.fit import Fit
from bayesfrac.results.members import conform

OTHER_CHANNEL = "other_channel"
_SHORTEST_SEGMENT = 8
_LONGEST_SEGMENT = 512
_FEW_MISSING = 0.05


@float64
def spectra(
    fit: Fit, data: Any = None, level: float = 0.9, *, segment: int | None = None, known_inputs: Any = None
) -> xr.Dataset:
    """One-sided power densities and squared coherence, of the model and of the data.

    Frequency is in Hz if the sampling rate is known, else in cycles per sample; it leaves out zero, where long memory
    has a pole. Unknown inputs count as noise of their fitted variance, and known inputs with their own spectrum. The
    model's include sensor noise, and the data's leave out the fitted trend, cycles and evoked response. After `band=`,
    the two should agree only inside the band.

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
        other_channel). For a posterior, `model` is the median, with the interval `model_lower`, `model_upper`. Data
        with a minute or more between samples has the coordinate `cycles_per_day` or `cycles_per_year` too.
    """
    check_fit(fit)
    level = checks.fraction("level", level)
    recording = conform(fit, data, known_inputs)
    segment = _segment_length(recording, segment)
    width = len(recording.channels)
    cycles = np.fft.rfftfreq(segment)[1:]
    rate = recording.sfreq or fit.recording.sfreq
    if not fit.params.is_stable:
        warn("The model is unstable, so its spectra describe no stationary process.", StabilityWarning)

    measured = _welch(without_mean_terms(fit.mean_terms, recording, fit.recording), segment)
    of_channels = measured[:, :width, :width]
    of_known_inputs = measured[:, width:, width:]
    draws = affordable_draws(fit, len(cycles) * width**2)
    powers = []
    model_coherence = np.zeros((len(cycles), width, width))
    for params in draws:
        cross = _model_cross(fit, params, cycles, of_known_inputs)
        powers.append(power(cross))
        model_coherence += coherence(cross) / len(draws)

    densities = {"model": np.median(powers, axis=0), "data": power(of_channels)}
    attrs = {**fit.attrs, "segment": segment}
    if fit.posterior is not None:
        densities["model_lower"], densities["model_upper"] = interval(np.array(powers), level)
        attrs["level"] = level
    # Every frequency but the Nyquist has a negative twin, whose power it takes.
    sides = np.where(2 * np.arange(1, len(cycles) + 1) == segment, 1, 2)[:, None]
    variables: dict[str, Any] = {
        name: ((FREQUENCY, CHANNEL), sides * value / (rate or 1)) for name, value in densities.items()
    }
    variables["model_coherence"] = (FREQUENCY, CHANNEL, OTHER_CHANNEL), model_coherence
    variables["data_coherence"] = (FREQUENCY, CHANNEL, OTHER_CHANNEL), coherence(of_channels)
    names = list(recording.channels)
    coords: dict[str, Any] = {**coordinates(cycles, rate), CHANNEL: names, OTHER_CHANNEL: names}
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
    names = np.array(recording.channels)
    share = missing[used].mean(0)[: len(names)]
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
    """The model's cross-spectra of all the recording's channels, those that were left out of it included."""
    shocks = np.asarray(system_of(params).noise(fit.input_cov)) + params.C @ known @ params.C.T
    readout = fit.basis.readout
    return readout @ cross_spectrum(params, shocks, cycles) @ readout.T + np.diag(fit.basis.leftover**2)
