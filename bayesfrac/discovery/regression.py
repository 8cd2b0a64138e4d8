"""Least squares on the cross-spectra: the plain vector autoregression that starts a search, and that checks it."""

import numpy as np

from bayesfrac.discovery.explanation import Guess
from bayesfrac.discovery.forms import DRIVING
from bayesfrac.discovery.terms import EVERY_LAG
from bayesfrac.dynamics.fractional import delays, gain
from bayesfrac.likelihood.periodogram import Periodogram

_PRIOR_SHARE = 1e-2


def least_squares(guess: Guess, data: Periodogram) -> Guess:
    """Each channel's ridge regression on what its graph allows, in the paper's form, with its order as it is."""
    terms, values = guess.terms, guess.values.copy()
    variance = terms.prior_variance(guess.graph)
    powers = delays(data.omega, terms.own.shape[1])
    differences = gain(values[terms.own[:, 0]], data.omega, None)
    for target in range(terms.n):
        own_lag = np.flatnonzero(variance[terms.own[target]])[1:]
        source, lag = np.nonzero(variance[terms.edges[target]])
        places = np.r_[terms.own[target, own_lag], terms.edges[target, source, lag]]
        channels = np.r_[target, np.full(len(own_lag), target), source]
        filters = np.column_stack([differences[:, target], powers[:, np.r_[own_lag, lag]]])
        cross = data.power[:, channels][:, :, channels]
        gram = np.einsum("f,fp,fpq,fq->pq", 2 * data.count, filters, cross, filters.conj()).real
        values[places] = np.linalg.solve(gram[1:, 1:] + np.diag(_PRIOR_SHARE / variance[places]), gram[1:, 0])
        errors = np.r_[1, -values[places]]
        values[terms.log_sd[target]] = np.log(errors @ gram @ errors / (2 * data.count.sum())) / 2
    return Guess(DRIVING, terms, guess.graph, values)


def predictability(alone: Guess, data: Periodogram, sources: np.ndarray | bool = True) -> np.ndarray:
    """(channel,) the log ratio of its one-step variance on its own to that with the past of these `sources`."""
    links = EVERY_LAG * np.broadcast_to(sources, alone.terms.n)[alone.terms.link_pairs[1]]
    linked = alone._replace(graph=alone.graph._replace(links=links))
    return 2 * (least_squares(alone, data).values - least_squares(linked, data).values)[alone.terms.log_sd]
