"""Kalman, circulant and Whittle against each other, through their one protocol."""

import numpy as np
import pytest
from oracles import random_params

import bayesfrac as bf
from bayesfrac.data.packing import pack
from bayesfrac.dynamics.params import system_of
from bayesfrac.inference.problem import make_structure
from bayesfrac.likelihood.information import Entries
from bayesfrac.likelihood.observed import Observed
from bayesfrac.likelihood.periodogram import ALL_FREQUENCIES, periodogram, taper
from bayesfrac.likelihood.time_domain import Circulant, Kalman
from bayesfrac.likelihood.whittle import Whittle

LENGTH, MEMORY = 4000, 4


@pytest.fixture(scope="module")
def results():
    """Of each back end for each sample, at parameters that are not the data's: density, score and information."""
    params = random_params(0, n=2, m=1, p=0, memory=MEMORY).replace(mean=[0, 0])
    x = bf.simulate(params, LENGTH).x.values
    system = system_of(params.replace(A=0.7 * params.A, sigma1=2 * params.sigma1))
    data = Observed(pack([x], [x[:, :0]], 3), np.zeros(0, int), np.zeros(0, int))
    arguments = data, np.zeros((*data.batch.weight.shape, 0)), np.zeros((0, 0)), MEMORY
    whittle = Whittle.of(periodogram([x], ALL_FREQUENCIES, 8), MEMORY)
    entries = Entries.of(make_structure(2, 0, n_latent=1, memory=MEMORY))

    def each_sample(likelihood, samples):
        value, score = likelihood.value_and_score(system)
        return value / samples, entries.pick(score) / samples, likelihood.information(system, entries) / samples

    in_time = [each_sample(kind(*arguments), LENGTH) for kind in (Kalman, Circulant)]
    return *in_time, each_sample(whittle, LENGTH / np.mean(taper(LENGTH) ** 4))


def test_the_circulant_likelihood_is_the_kalman_filters_but_for_the_ends(results):
    kalman, circulant, _ = results
    assert circulant[0] == pytest.approx(kalman[0], abs=3 / LENGTH)
    np.testing.assert_allclose(circulant[1], kalman[1], atol=10 / LENGTH)
    assert abs(kalman[1]).max() > 500 / LENGTH


def test_whittles_likelihood_is_their_limit(results):
    """Its density is of complex values, which adds log(2) / 2 a value. Its taper weighs the samples unevenly."""
    kalman, _, whittle = results
    assert whittle[0] == pytest.approx(kalman[0] + np.log(2), abs=0.02)
    sd = np.sqrt(np.diag(kalman[2]))
    np.testing.assert_allclose(whittle[1] / sd, kalman[1] / sd, atol=2 / np.sqrt(LENGTH))
    np.testing.assert_allclose(whittle[2] / np.outer(sd, sd), kalman[2] / np.outer(sd, sd), atol=0.02)
