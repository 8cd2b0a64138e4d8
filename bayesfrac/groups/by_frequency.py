"""`connectivity`, for a fit, a group or a contrast, and its test over a band."""

from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from bayesfrac.analysis import connectivity as of_model
from bayesfrac.analysis.frequency_domain import FREQUENCY, coordinates
from bayesfrac.base import checks, limits
from bayesfrac.base.labels import SOURCE, TARGET
from bayesfrac.base.small_arrays import for_small_arrays
from bayesfrac.data.band import checked_bands
from bayesfrac.dynamics.precision import float64
from bayesfrac.errors import BayesfracWarning, DataError, OptionError, warn
from bayesfrac.groups.effect import Effect
from bayesfrac.groups.jackknife import Jackknifed, Model, evaluated
from bayesfrac.links.evidence import LinkEvidence
from bayesfrac.results.fit import Fit

NAMED_BANDS = {"delta": (1, 4), "theta": (4, 8), "alpha": (8, 13), "mu": (8, 13), "beta": (13, 30), "gamma": (30, 45)}
_IN_BAND = 16
_ROOTS = ("pdc", "dtf")


def connectivity(
    fit: Fit | Effect,
    measure: str = "granger",
    level: float = 0.9,
    *,
    frequencies: ArrayLike | None = None,
    band: str | tuple[float, float] | None = None,
    fdr: float = 0.05,
) -> xr.Dataset:
    """A measure of connection between the channels, as `mean` over (frequency, target, source).

    It is computed from the fitted model alone. Unknown inputs count as noise, and known inputs are held fixed. Sensor
    noise lowers coherence, and has no part in the other measures.

    Args:
        fit: A fit, a group or a contrast. All but a point estimate add the interval `lower`, `upper`. A group or a
            contrast has the channels' own part of the model, without the latent nodes.
        measure: "granger" is Geweke's causality in nats, given all other channels and the latent nodes. "pdc" is
            partial directed coherence, which also counts direct links alone. "dtf" is the directed transfer function,
            which counts every path, through latent nodes too. "coherence" is squared, has no direction, and includes
            what latent nodes give both channels. PDC and DTF are not squared, and are normalised over the channels.
        level: The probability of the interval.
        frequencies: In Hz if the sampling rate is known, else in cycles a sample; above zero and up to half the rate.
            Data with a minute or more between samples takes either.
            By default 128 are spread evenly, over the fitted band if there is one.
        band: For a group or a contrast: (low, high), or "delta", "theta", "alpha", "mu", "beta" or "gamma". It adds
            the mean over that band as `band_mean`, `band_lower` and `band_upper`, and its test against zero as `p` and
            `found`, over (target, source).
        fdr: The expected share of false pairs among those that the band's test finds.
    """
    fdr = checks.fraction("fdr", fdr)
    if isinstance(fit, Effect):
        measure, level = checks.choice("measure", measure, of_model.MEASURES), checks.fraction("level", level)
        return _of_effect(fit, measure, level, frequencies, band, fdr)
    if isinstance(fit, Fit) and band is not None:
        raise OptionError("band= tests a group or a contrast. For one fit, choose frequencies=, and see check_links.")
    return of_model.connectivity(fit, measure, level, frequencies=frequencies)


def rate_and_bands(effect: Effect) -> tuple[float | None, Any]:
    """The sampling rate, and the fitted bands in cycles a sample."""
    rate, band = effect._settings["sfreq"], effect._settings["band"]
    return rate, None if band is None else checked_bands(band, rate)


@float64
@for_small_arrays
def _of_effect(effect: Effect, measure: str, level: float, frequencies: Any, band: Any, fdr: float) -> xr.Dataset:
    n, (rate, fitted) = len(effect.channels), rate_and_bands(effect)
    if n < 2:
        raise DataError("Connectivity needs at least two channels. Fit more channels.")
    shown = of_model.chosen_cycles(frequencies, rate, fitted)
    edges = None if band is None else _edges(band, rate, fitted)
    cycles = shown if edges is None else np.r_[shown, np.linspace(*edges, 2 * _IN_BAND + 1)[1::2] / (rate or 1)]
    samples = effect._samples()
    if len(cycles) * n**2 * sum(len(sample.replicates) for sample in samples) > 4 * limits.MAX_VALUES:
        raise OptionError(f"{len(cycles)} frequencies are too many for {n} channels. Give fewer frequencies.")
    for sentence in effect._link_evidence().warnings:
        warn(sentence, BayesfracWarning)

    def measured(model: Model) -> np.ndarray:
        params = model.params(effect._settings["memory"], np.asarray(model.weights.diagonal().any(0)))
        return of_model.measure_draws(measure, [params], np.zeros((0, 0)), cycles)[0]

    values = [evaluated(sample, measured) for sample in samples]
    limit = np.inf if measure == "granger" else 1
    bounds = (-np.inf, np.inf) if effect._is_change else (0, limit)

    def summary(found: Jackknifed) -> dict[str, np.ndarray]:
        three = np.clip([found.estimate, *found.ends(level)], *bounds)
        return dict(zip(("mean", "lower", "upper"), three, strict=True))

    by_frequency = summary(Jackknifed.of([one[:, : len(shown)] for one in values], measure not in _ROOTS))
    variables: dict[str, Any] = {name: ((FREQUENCY, TARGET, SOURCE), value) for name, value in by_frequency.items()}
    attrs = {"measure": measure, "level": level} | ({"sfreq": rate} if rate else {})
    if edges is not None:
        in_band = [one[:, len(shown) :] for one in values]
        by_pair = summary(Jackknifed.of([one.mean(1) for one in in_band], measure not in _ROOTS))
        by_pair = {f"band_{name}": value for name, value in by_pair.items()}
        by_pair |= _band_test(in_band, effect, measure, fdr)
        variables |= {name: ((TARGET, SOURCE), value) for name, value in by_pair.items()}
        attrs |= {"band": list(edges), "fdr": fdr}
    coords = {**coordinates(shown, rate), TARGET: effect.channels, SOURCE: effect.channels}
    return xr.Dataset(variables, coords, attrs)


def _band_test(in_band: list[np.ndarray], effect: Effect, measure: str, fdr: float) -> dict[str, np.ndarray]:
    """The jackknife takes the bias out of a square but not of its root, so roots are tested by their squares."""
    power = 2 if measure in _ROOTS else 1
    found = Jackknifed.of([(one**power).mean(1) for one in in_band], debias=True)
    p = found.p() if effect._is_change else np.where(found.estimate > 0, found.p(), 1)
    np.fill_diagonal(p, np.nan)
    return {"p": p, "found": LinkEvidence(effect.channels, found.estimate, p).significant(p, fdr)}


def _edges(band: Any, rate: float | None, fitted: Any) -> tuple[float, float]:
    if isinstance(band, str):
        name = checks.choice("band (or a pair of frequencies)", band, NAMED_BANDS)
        if not rate:
            raise OptionError(f'band="{name}" is in Hz, but the sampling rate is unknown. Give it in cycles a sample.')
        band = NAMED_BANDS[name]
    edges, unit = checks.finite_array("band", band), "Hz" if rate else "cycles a sample"
    if edges.shape != (2,) or not 0 <= edges[0] < edges[1] <= (rate or 1) / 2:
        raise OptionError(f"band must be (low, high), from 0 to {(rate or 1) / 2:g} {unit}; got {band}.")
    low, high = edges / (rate or 1)
    if fitted and not any(start - 1e-9 <= low and high <= stop + 1e-9 for start, stop in fitted):
        raise OptionError(f"band {band} reaches outside the frequencies that were fitted. Choose one within them.")
    return float(edges[0]), float(edges[1])
