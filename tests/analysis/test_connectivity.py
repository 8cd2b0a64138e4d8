"""Connectivity against computations that share nothing with it."""

import numpy as np
import pytest
from given_fits import given_fit
from scipy.special import binom

import bayesfrac as bf

CYCLES = np.array([0.01, 0.06, 0.13, 0.3, 0.5])
GRID = 4096


def random_model(alpha, n_latent=0, memory=None):
    rng = np.random.default_rng(3)
    n = len(alpha) - n_latent
    A = 0.15 * rng.standard_normal((len(alpha), len(alpha)))
    A[n:] /= 4
    np.fill_diagonal(A, -0.6 * np.array(alpha) - 0.1)
    mixing = np.eye(n) + 0.4 * rng.standard_normal((n, n))
    older = 0.1 * rng.standard_normal((2, n, n))
    params = bf.Params(alpha, A, sigma1=mixing @ mixing.T, A_lags=older, memory=memory)
    assert params.is_stable
    return params


def polynomial(params, cycles):
    """The model as a VAR's lag polynomial at each frequency."""
    n, w = params.n_observed, np.exp(-2j * np.pi * cycles)[:, None, None]
    if params.memory is None:
        own = (1 - w + 0j) ** params.alpha
    else:
        own = sum(binom(params.alpha, j) * (-w) ** j for j in range(params.memory + 1))
    matrix = own * np.eye(len(params.alpha)) - params.A * w
    for lag, block in enumerate(params.A_lags, 2):
        matrix[:, :n, :n] -= block * w**lag
    return matrix


def shock_covariance(params):
    noise = np.eye(len(params.alpha))
    noise[: params.n_observed, : params.n_observed] = params.sigma1
    return noise


def prewhitened_transfer(params, cycles):
    """Filtering a node by its own dynamics leaves causality as it is, and lets a finite VAR stand for long memory."""
    matrix = polynomial(params, cycles)
    return np.einsum("fii->fi", matrix)[:, :, None] * np.linalg.inv(matrix)


def geweke(params, target, source, lags=250):
    """Geweke's measure, with the reduced model from the Yule-Walker equations of the exact autocovariance."""
    noise = shock_covariance(params)
    cycles = (np.arange(GRID) + 0.5) / GRID
    carry = prewhitened_transfer(params, cycles)
    rest = [node for node in range(len(noise)) if node != source]
    spectrum = (carry @ noise @ carry.conj().mT)[:, rest][:, :, rest]
    covariance = np.tensordot(np.exp(2j * np.pi * np.outer(np.arange(lags + 1), cycles)), spectrum, 1).real / GRID
    past = np.block([[covariance[j - i] if j >= i else covariance[i - j].T for j in range(lags)] for i in range(lags)])
    ahead = np.hstack(covariance[1:])
    coefficients = np.linalg.solve(past, ahead.T).T
    variance = (covariance[0] - coefficients @ ahead.T)[rest.index(target), rest.index(target)]
    delays = np.exp(-2j * np.pi * np.outer(CYCLES, np.arange(1, lags + 1)))
    reduced = np.eye(len(rest)) - np.einsum("ikj,fk->fij", coefficients.reshape(len(rest), lags, -1), delays)
    response = (reduced @ prewhitened_transfer(params, CYCLES)[:, rest])[:, rest.index(target)]
    return np.log(variance * noise[target, target] / abs(response @ noise[:, target]) ** 2)


@pytest.mark.parametrize(
    ("alpha", "n_latent", "memory", "tolerance"),
    [([0, 0, 0], 0, None, 1e-9), ([0.4, 0.9, 0.6], 0, 10, 1e-6), ([0.4, 1.0, 0.6, 0.7], 1, None, 1e-3)],
)
def test_granger_matches_the_yule_walker_reduced_model(alpha, n_latent, memory, tolerance):
    params = random_model(alpha, n_latent, memory)
    found = bf.connectivity(given_fit(params), "granger", frequencies=CYCLES)["mean"].values
    assert found.max() > 0.05
    for target, source in [(0, 1), (2, 0), (1, 2)]:
        np.testing.assert_allclose(found[:, target, source], geweke(params, target, source), atol=tolerance)


def test_the_other_measures_of_a_var_follow_from_its_coefficients():
    params = random_model([0, 0, 0])
    links = polynomial(params, CYCLES)
    paths = np.linalg.inv(links)
    cross = paths @ params.sigma1 @ paths.conj().mT
    found = {
        measure: bf.connectivity(given_fit(params), measure, frequencies=CYCLES)["mean"].values
        for measure in ["pdc", "dtf", "coherence"]
    }
    for i, j in np.ndindex(3, 3):
        np.testing.assert_allclose(
            found["pdc"][:, i, j] ** 2, abs(links[:, i, j]) ** 2 / (abs(links[:, :, j]) ** 2).sum(1)
        )
        np.testing.assert_allclose(
            found["dtf"][:, i, j] ** 2, abs(paths[:, i, j]) ** 2 / (abs(paths[:, i]) ** 2).sum(1)
        )
        coherence = abs(cross[:, i, j]) ** 2 / (cross[:, i, i] * cross[:, j, j]).real
        np.testing.assert_allclose(found["coherence"][:, i, j], coherence)


def test_a_hidden_cause_gives_coherence_alone_and_a_chain_gives_no_direct_link():
    A = np.diag([-0.3, -0.5, -0.4, -0.4, -0.1])
    A[1, 0] = A[2, 1] = 0.5
    A[[0, 3], 4] = 0.6
    fit = given_fit(bf.Params([0.5] * 5, A, n_latent=1))
    found = {measure: bf.connectivity(fit, measure)["mean"].max("frequency") for measure in ["granger", "pdc", "dtf"]}
    assert found["granger"][1, 0] > 0.1
    assert max(found["granger"][2, 0], found["pdc"][2, 0]) < 1e-9 < 0.1 < found["dtf"][2, 0]
    assert max(measure[3, 0] for measure in found.values()) < 1e-9
    assert bf.connectivity(fit, "coherence")["mean"][:, 3, 0].max() > 0.2


def test_granger_is_free_of_units_and_stands_a_random_walk():
    params = bf.Params([1.0, 0.5], [[0, 0], [0.01, -0.4]])
    scale = np.array([1e-6, 1e5])
    rescaled = params.replace(A=params.A * scale[:, None] / scale, sigma1=scale**2)
    first, second = (bf.connectivity(given_fit(one), frequencies=CYCLES)["mean"] for one in (params, rescaled))
    np.testing.assert_allclose(first, second, atol=1e-9)
    np.testing.assert_allclose(first[:, 1, 0], np.log1p(1e-4 / (2 * np.sin(np.pi * CYCLES)) ** 2), atol=1e-9)


def test_a_posterior_gives_intervals_in_hertz(fit, posterior):
    found = bf.connectivity(posterior, frequencies=[5, 20]).sel(source="a", target="c")
    assert found.frequency.units == "Hz"
    assert ((found.lower > 0) & (found.lower < found["mean"]) & (found["mean"] < found.upper)).all()
    assert list(bf.connectivity(fit)) == ["mean"]
    assert bf.connectivity(fit).frequency[-1] == 50


def test_default_frequencies_stay_in_the_band():
    cycles = bf.connectivity(given_fit(random_model([0, 0]), band=[[0.05, 0.2], [0.3, 0.4]]), "pdc").frequency
    assert (((cycles > 0.05) & (cycles <= 0.2)) | ((cycles > 0.3) & (cycles <= 0.4))).all()
    assert len(cycles) == 128


def test_bad_requests_are_refused(fit):
    with pytest.raises(bf.OptionError, match="'granger', 'pdc'"):
        bf.connectivity(fit, "plv")
    for frequencies in ([], [0], [51]):
        with pytest.raises(bf.OptionError, match="at most 50 Hz"):
            bf.connectivity(fit, frequencies=frequencies)
    with pytest.raises(bf.DataError, match="two independent channels"):
        bf.connectivity(given_fit(bf.Params([0.4], [[0]])))
    with pytest.warns(bf.StabilityWarning):
        bf.connectivity(given_fit(bf.Params([0, 0], [[1.2, 0], [0.3, 0]])))
