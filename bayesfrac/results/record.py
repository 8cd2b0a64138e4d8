"""What a fit holds. `Fit` adds what can be done with it."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from bayesfrac.base import checks
from bayesfrac.base.labels import node_names
from bayesfrac.data.band import Band, checked_bands
from bayesfrac.data.mean_terms import MeanTerms, mean_over
from bayesfrac.data.rank import Basis
from bayesfrac.data.recording import Recording, Trial
from bayesfrac.dynamics.coupling_prior import Shrinkage
from bayesfrac.dynamics.params import Params
from bayesfrac.results import draws
from bayesfrac.results.diagnosis import Check

_STABILITY_DRAWS = 200


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Record:
    params: Params
    """The estimate, or a central one for a posterior. It covers `channels` and then the latent nodes."""
    method: str
    converged: bool
    """Whether to trust the fit."""
    message: str
    """Why it stopped."""
    notices: tuple[str, ...]
    """What was left out, reinterpreted or met a bound."""
    settings: dict[str, Any]
    """The model keywords as resolved, and the method's options."""
    objective: np.ndarray
    """What the method climbed, one value an iteration. Empty for NUTS."""
    interrupted: bool
    """Whether Ctrl-C ended it."""

    # The rest are `INTERNALS`, which `Fit` gives labelled.
    recording: Recording
    basis: Basis
    free: np.ndarray
    warmup: int
    u: np.ndarray
    input_cov: np.ndarray
    z: np.ndarray | None = None
    z_sd: np.ndarray | None = None
    posterior: xr.DataTree | None = None
    checks: tuple[Check, ...] | None = None
    """Those that were made while fitting."""
    mean_terms: MeanTerms | None = None
    level_offsets: np.ndarray | None = None
    """(trial, n) in scaled units: how far from its sample mean `center="trial"` drew each trial's level."""
    shrinkage: Shrinkage | None = None
    """For the scaled data that the model was fitted to."""
    filtered: bool = False
    """Whether the training data has plainly been through a filter."""

    @property
    def channels(self) -> list[str]:
        """The modelled channels: all, less any that are flat or combinations of others."""
        return [self.recording.channels[index] for index in self.basis.kept]

    @property
    def rank(self) -> int:
        """The number of independent channels in the data."""
        return len(self.basis.kept)

    @property
    def nodes(self) -> list[str]:
        """`channels`, then the latent nodes."""
        return node_names(self.channels, self.params.n_latent)

    @property
    def attrs(self) -> dict[str, Any]:
        """`sfreq` and `units`, where the data had them."""
        found = {"sfreq": self.recording.sfreq, "units": self.recording.units}
        return {name: value for name, value in found.items() if value}

    @cached_property
    def stability_probability(self) -> float:
        """The share of posterior draws that are stable; 0 or 1 for a point estimate."""
        return float(np.mean([params.is_stable for params in self.param_draws(_STABILITY_DRAWS)]))

    def centred(self, trial: Trial) -> np.ndarray:
        """The modelled channels of a trial (time, n), less every part of their mean."""
        return (trial.values - self.varying_mean(trial))[:, self.basis.kept] - self.params.mean

    def varying_mean(self, trial: Trial, length: int | None = None) -> np.ndarray:
        """(time, channel): the trend, cycles, evoked response and level over a trial, or `length` samples of it."""
        return mean_over(self.mean_terms, trial, self.recording, length)

    @property
    def bands(self) -> list[Band] | None:
        """The fitted frequencies, in cycles a sample."""
        band = self.settings.get("band")
        return None if band is None else checked_bands(band, self.recording.sfreq)

    def param_draws(self, count: int | None = None) -> list[Params]:
        """Up to `count` posterior draws, evenly spaced; for a point estimate, `[params]`."""
        count = None if count is None else checks.whole("count", count, 1)
        if self.posterior is None:
            return [self.params]
        return draws.to_params(self.posterior["posterior"].to_dataset(), self.params, count)


INTERNALS = frozenset(
    {"recording", "basis", "free", "warmup", "u", "input_cov", "z", "z_sd", "posterior", "checks"}
    | {"mean_terms", "level_offsets", "shrinkage", "filtered", "centred", "varying_mean", "bands"}
)
"""The names that are the package's own."""
