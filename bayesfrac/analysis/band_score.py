"""The held-out score of a fit on a band. Its model says nothing of other frequencies, so they must not count."""

from collections.abc import Sequence

import jax
import numpy as np

from bayesfrac.data.packing import interpolate
from bayesfrac.data.recording import Trial
from bayesfrac.data.rolloff import restored
from bayesfrac.dynamics.params import system_of
from bayesfrac.dynamics.precision import float64
from bayesfrac.likelihood.periodogram import periodogram
from bayesfrac.likelihood.whittle import whittle_terms
from bayesfrac.results.fit import Fit
from bayesfrac.results.reopening import problem_of

_terms = jax.jit(whittle_terms, static_argnames="memory")


@float64
def band_densities(fit: Fit, trials: Sequence[Trial]) -> np.ndarray:
    """Whittle's log-likelihood of each bin of the band, scaled so that their mean is in nats a sample."""
    assert fit.bands is not None
    skirts = problem_of(fit).skirts
    columns = [
        np.hstack([restored(interpolate(fit.centred(trial)), skirts), trial.known - fit.params.known_mean])
        for trial in trials
    ]
    data = periodogram(columns, fit.bands, fit.settings["lags"])
    terms = np.asarray(_terms(system_of(fit.params), fit.params.memory, data))[data.count > 0]
    return terms * len(terms) / sum(map(len, columns))
