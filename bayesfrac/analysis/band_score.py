"""The held-out score of a fit on a band. Its model says nothing of other frequencies, so they must not count."""

from collections.abc import Sequence

import numpy as np

from bayesfrac.data.packing import interpolate
from bayesfrac.data.recording import Trial
from bayesfrac.data.rolloff import restored
from bayesfrac.dynamics.params import system_of
from bayesfrac.likelihood.periodogram import periodogram
from bayesfrac.likelihood.whittle import Whittle
from bayesfrac.results.fit import Fit
from bayesfrac.results.reopening import problem_of


def band_densities(fit: Fit, trials: Sequence[Trial]) -> np.ndarray:
    """Whittle's log-likelihood of each bin of the band, scaled so that their mean is in nats a sample."""
    assert fit.bands is not None
    skirts = problem_of(fit).skirts
    columns = [
        np.hstack([restored(interpolate(fit.centred(trial)), skirts), trial.known - fit.params.known_mean])
        for trial in trials
    ]
    data = periodogram(columns, fit.bands, fit.settings["lags"])
    terms = Whittle.of(data, fit.params.memory).terms(system_of(fit.params))
    return terms * len(terms) / sum(map(len, columns))
