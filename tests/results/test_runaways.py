"""Posterior draws that the recording rules out do not swamp what is averaged over many steps."""

from dataclasses import replace

import numpy as np
import pytest
import xarray as xr

import bayesfrac as bf
from bayesfrac.results.explosive_draws import without_runaways

LENGTH, STEPS = 400, 60


@pytest.fixture(scope="module")
def with_draws():
    """Makes a posterior of an autoregression from its draws of the coefficient."""
    fit = bf.fit(bf.simulate(bf.Params([0.0], [[0.9]]), LENGTH), alpha=0.0)

    def posterior(*coefficients):
        ones = np.ones((1, len(coefficients), 1, 1))
        draws = {
            "A11": (("chain", "draw", "target", "source"), np.reshape(coefficients, ones.shape)),
            "sigma1": (("chain", "draw", "channel", "other_channel"), ones),
        }
        return replace(fit, posterior=xr.DataTree.from_dict({"posterior": xr.Dataset(draws)}))

    return posterior


@pytest.mark.parametrize(
    ("coefficients", "kept"),
    [
        ([0.8, 0.9, 1.1, -1.1, 0.95], [0.8, 0.9, 0.95]),
        ([0.8, 0.9, np.exp(4.9 / LENGTH), np.exp(5.1 / LENGTH)], [0.8, 0.9, np.exp(4.9 / LENGTH)]),
        ([0.9, 1.1, 1.2], [0.9, 1.1, 1.2]),
    ],
    ids=["a few explode", "slow growth could hide", "most explode"],
)
def test_which_draws_are_kept(with_draws, coefficients, kept):
    fit = with_draws(*coefficients)
    assert [draw.A11.item() for draw in without_runaways(fit, fit.param_draws())] == kept


def test_means_over_many_steps_are_those_of_the_other_draws(with_draws):
    fit = with_draws(0.8, 0.9, 1.2)
    decay = np.mean([[0.8], [0.9]] ** np.arange(STEPS + 1), axis=0)
    np.testing.assert_allclose(bf.impulse_response(fit, STEPS)["mean"][:, 0, 0], decay[:-1], atol=1e-9)
    last = fit.centred(fit.recording.trials[0])[-1]
    np.testing.assert_allclose(fit.forecast(STEPS)["mean"][:, 0], fit.params.mean + last * decay[1:], atol=1e-6)
