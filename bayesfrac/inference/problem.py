"""A recording and the model keywords, checked against each other and made ready for any inference method."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bayesfrac.base import checks, limits
from bayesfrac.base.phrases import listing
from bayesfrac.data import packing
from bayesfrac.data.band import Band, checked_bands
from bayesfrac.data.by_label import in_channel_order
from bayesfrac.data.mean_terms import MeanTerms, find_mean_terms, without_mean_terms
from bayesfrac.data.rank import Basis, find_basis
from bayesfrac.data.recording import Recording
from bayesfrac.data.rolloff import Skirt, find_skirts, restored
from bayesfrac.data.scaling import Scaling, find_scaling
from bayesfrac.dynamics.params import checked_memory, checked_orders
from bayesfrac.dynamics.rows import free_coefficients
from bayesfrac.dynamics.structure import NOISE_KINDS, Structure
from bayesfrac.dynamics.system import Batch
from bayesfrac.errors import DataError, DataNotice, OptionError, warn
from bayesfrac.likelihood.periodogram import ALL_FREQUENCIES, Periodogram, band_index, periodogram

SHORTEST_WARMUP = 3
SPARE_SAMPLES = 30
"""A fit needs this many samples beyond the number of coefficients in one channel's equation."""
_FEWEST_VALUES = 10


@dataclass(frozen=True, eq=False)
class Problem:
    recording: Recording
    basis: Basis
    scaling: Scaling
    structure: Structure
    trials: list[np.ndarray]
    """Scaled values (time, n) of the modelled channels; NaN means missing."""
    known: list[np.ndarray]
    at_rest: bool
    """Whether the system is taken to be at rest before each trial, so that no samples are set aside."""
    mean_terms: MeanTerms | None = None
    """They are taken out of `trials` already."""
    bands: list[Band] | None = None
    """The frequencies to fit, in cycles a sample. None is all."""
    skirts: tuple[Skirt, ...] = ()
    """A filter's loss inside the band. It is undone in `trials` already."""
    given_warmup: int | None = None

    @property
    def in_frequency(self) -> bool:
        """Whether the model is fitted by Whittle's likelihood."""
        return self.bands is not None or self.structure.sensor_noise

    @property
    def warmup(self) -> int:
        """The first samples of each trial serve as history only."""
        return 0 if self.at_rest else max(self.structure.lags, self.given_warmup or _usual_warmup(self.lengths))

    @property
    def lengths(self) -> list[int]:
        return [len(trial) for trial in self.trials]

    @property
    def gappy(self) -> np.ndarray:
        """(n,) True for channels with missing values."""
        return packing.gappy(self.trials)

    @property
    def channels(self) -> list[str]:
        return [self.recording.channels[index] for index in self.basis.kept]

    def batch(self, filled: list[np.ndarray] | None = None) -> Batch:
        """The trials with their gaps as in `filled`, or else with a first guess."""
        return packing.pack(filled or [packing.interpolate(trial) for trial in self.trials], self.known, self.warmup)

    def periodogram(self, filled: list[np.ndarray] | None = None) -> Periodogram:
        """Of the channels and the known inputs, on the band. `filled` is as for `batch`."""
        trials = filled or [packing.interpolate(trial) for trial in self.trials]
        columns = [np.hstack(pair) for pair in zip(trials, self.known, strict=True)]
        return periodogram(columns, self.bands or ALL_FREQUENCIES, self.structure.lags)

    def with_lags(self, lags: int) -> "Problem":
        return replace(self, structure=replace(self.structure, lags=lags))

    def less(self, offsets: np.ndarray | None) -> "Problem":
        """With `offsets` (trial, n), in scaled units, taken from the trials."""
        if offsets is None:
            return self
        return replace(self, trials=[trial - offset for trial, offset in zip(self.trials, offsets, strict=True)])


def make_structure(
    n: int,
    k: int,
    *,
    n_latent: int = 0,
    n_inputs: int = 0,
    alpha: Any = None,
    latent_alpha: Any = None,
    memory: Any = None,
    lags: Any = 1,
    noise: str = "full",
    feedback: bool = True,
    mask: Any = None,
    sensor_noise: bool = False,
) -> Structure:
    """Check the model keywords of `fit`, for n channels and k known inputs."""
    m = checks.whole("n_latent", n_latent, 0, limits.MAX_LATENT)
    p = checks.whole("n_inputs", n_inputs, 0, limits.MAX_INPUTS)
    lags = checks.whole('lags (or "auto")', lags, 0, limits.MAX_LAGS)
    return Structure(
        n=n,
        m=m,
        p=p,
        k=k,
        lags=lags,
        memory=checked_memory(memory, m),
        noise=checks.choice("noise", noise, NOISE_KINDS),
        free=_free(mask, n, m, lags, checks.flag("feedback", feedback)),
        alpha=np.concatenate([_orders("alpha", alpha, n), _orders("latent_alpha", latent_alpha, m)]),
        sensor_noise=checks.flag("sensor_noise", sensor_noise),
    )


def make_problem(
    recording: Recording,
    *,
    scale: bool = True,
    at_rest: bool = False,
    band: Any = None,
    trend: Any = None,
    period: Any = None,
    evoked: bool = False,
    center: str = "all",
    warmup: Any = None,
    **keywords: Any,
) -> Problem:
    """Check the model keywords against the data, choose the channels to model, and scale them."""
    keywords = in_channel_order(keywords, recording.channels)
    whole = make_structure(len(recording.channels), len(recording.known_names), **keywords)
    warmup = checked_warmup(warmup, whole.lags)
    coefficients = whole.n * max(whole.lags, 1) + whole.m + whole.p + whole.k
    usual = _usual_warmup([len(trial.values) for trial in recording.trials])
    _check_size(recording, whole.lags, warmup or max(whole.lags, usual), coefficients)
    bands = None if band is None else checked_bands(band, recording.sfreq)

    basis, notices = find_basis(recording)
    for notice in notices:
        warn(notice, DataNotice)
    recording = replace(recording, notices=tuple(dict.fromkeys([*recording.notices, *notices])))
    structure = _for_channels(whole, basis.kept)

    mean_terms = find_mean_terms(recording, trend, period, evoked, center)
    trials = [trial.values[:, basis.kept] for trial in without_mean_terms(mean_terms, recording, recording).trials]
    known = [trial.known for trial in recording.trials]
    if mean_terms is not None:
        _check_left(recording, basis, trials)
    if bands is not None:
        _check_bands(bands, trials, structure)
    skirts = [] if bands is None else find_skirts(trials, bands)
    trials = [restored(trial, skirts) for trial in trials]
    scaling = find_scaling(trials, known, common=whole.noise == "isotropic", bands=bands)
    if (constant := scaling.known_scale <= 1e-12 * abs(scaling.known_mean)).any():
        names = listing(np.array(recording.known_names)[constant].tolist())
        raise DataError(f"Known input {names} never changes, so its effect cannot be learned. Leave it out.")
    if not scale:
        scaling = scaling._replace(scale=np.ones(structure.n))
    return Problem(
        recording,
        basis,
        scaling,
        structure,
        [(trial - scaling.mean) / scaling.scale for trial in trials],
        [(inputs - scaling.known_mean) / scaling.known_scale for inputs in known],
        at_rest,
        mean_terms,
        bands,
        tuple(skirts),
        warmup,
    )


def _usual_warmup(lengths: list[int]) -> int:
    """One sample, where more would take over a third of a typical trial."""
    return SHORTEST_WARMUP if np.median(lengths) >= 3 * SHORTEST_WARMUP else 1


def checked_warmup(warmup: Any, lags: int) -> int | None:
    if warmup is None:
        return None
    warmup = checks.whole("warmup", warmup, 1, limits.MAX_SAMPLES)
    if warmup < lags:
        raise OptionError(
            f"A warm-up of {warmup} sample(s) is too little history for {lags} lags. Give at least {lags}."
        )
    return warmup


def _for_channels(whole: Structure, kept: np.ndarray) -> Structure:
    nodes = np.concatenate([kept, whole.n + np.arange(whole.m)])
    if whole.p > len(nodes):
        raise OptionError(
            f"n_inputs is {whole.p}, but {len(nodes)} node(s) can tell at most {len(nodes)} inputs apart. Use fewer."
        )
    return replace(whole, n=len(kept), free=whole.free[np.ix_(nodes, nodes)], alpha=whole.alpha[nodes])


def _check_left(recording: Recording, basis: Basis, trials: list[np.ndarray]) -> None:
    before = np.nanstd(np.concatenate([trial.values[:, basis.kept] for trial in recording.trials]), axis=0)
    if (explained := np.nanstd(np.concatenate(trials), axis=0) < 1e-7 * before).any():
        names = listing(np.array(recording.channels)[basis.kept[explained]].tolist())
        raise DataError(
            f"Channel {names} is nothing but its trend, cycle, evoked response or trial means. Leave it out."
        )


def _check_bands(bands: list[Band], trials: list[np.ndarray], structure: Structure) -> None:
    """Each frequency holds two values."""
    held = sum(2 * (band_index(np.fft.rfftfreq(len(trial))[1:-1], bands) >= 0).sum() for trial in trials)
    needed = structure.n * max(structure.lags, 1) + structure.m + structure.k + SPARE_SAMPLES
    if held < needed:
        raise DataError(
            f"The band holds as much as {held} samples do, and this model needs {needed}. "
            "Give a wider band or more data, or use fewer channels or lags."
        )


def _orders(name: str, value: Any, count: int) -> np.ndarray:
    return np.full(count, np.nan) if value is None else checked_orders(name, value, count)


def _free(mask: Any, n: int, m: int, lags: int, feedback: bool) -> np.ndarray:
    free = np.ones((n + m, n + m), bool)
    if mask is not None:
        given = checks.finite_array("mask", mask)
        if given.shape not in [(n, n), (n + m, n + m)] or not np.isin(given, [0, 1]).all():
            raise OptionError(
                f"mask must hold True (free) and False (fixed at zero) in shape ({n}, {n}) for the channels or "
                f"({n + m}, {n + m}) for all nodes; got shape {given.shape}. mask[i, j] is the effect of j on i."
            )
        free[: len(given), : len(given)] = given
    free[:n, :n] &= lags > 0
    free[n:, :n] &= feedback
    return free


def _check_size(recording: Recording, lags: int, warmup: int, coefficients: int) -> None:
    trials, width = recording.trials, len(recording.channels)
    if width * lags > limits.MAX_REGRESSORS:
        raise OptionError(f"{width} channels x {lags} lags is above the limit of {limits.MAX_REGRESSORS}. Use fewer.")
    if len(trials) * max(len(trial.values) for trial in trials) * width > 2 * limits.MAX_VALUES:
        raise DataError(
            f"Padded to the longest, the trials would hold over {2 * limits.MAX_VALUES:,} values. "
            "Cut the longest trials into pieces nearer the length of the others."
        )
    seen = [~np.isnan(trial.values) for trial in trials]
    total, usable = sum(int(s.any(1).sum()) for s in seen), sum(int(s[warmup:].any(1).sum()) for s in seen)
    if usable < coefficients + SPARE_SAMPLES:
        needed = coefficients + SPARE_SAMPLES + warmup * len(trials)
        raise DataError(
            f"Too few samples: this model of {width} channel(s) needs at least {max(needed, total + 1)}, and the data "
            f"has {total}. Give more data, or use fewer channels, lags, latent nodes or inputs."
        )
    counts = sum(s.sum(0) for s in seen)
    for name, count in zip(recording.channels, np.asarray(counts), strict=True):
        if 0 < count < _FEWEST_VALUES:
            raise DataError(f"Channel {name} has {count} value(s) and needs at least {_FEWEST_VALUES}. Leave it out.")


def count_parameters(structure: Structure) -> int:
    n = structure.n
    noise = {"full": n * (n + 1) // 2, "diagonal": n, "isotropic": 1}[structure.noise]
    return int(
        free_coefficients(structure).sum() + np.isnan(structure.alpha).sum() + noise + n * structure.sensor_noise
    )
