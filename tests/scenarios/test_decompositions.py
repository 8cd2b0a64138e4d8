"""Responses, variance shares and historical parts, against statsmodels and the dense operator."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from oracles import dense_conditional, dense_operator, dense_sample, random_params
from scipy.linalg import block_diag, toeplitz
from statsmodels.tsa.api import VAR
from what_if_cases import (
    LENGTH,
    NAMES,
    NAN,
    STEPS,
    cue,
    fit_of,
    rich_fit,
    with_draws,
    with_redundant,
)

import bayesfrac as bf
from bayesfrac.data.mean_terms import find_mean_terms
from bayesfrac.results import states


@pytest.fixture(scope="module")
def var():
    x = dense_sample(random_params(2, n=3, m=0, p=0, lags=2), 120, 0)
    peer = VAR(x).fit(2, trend="n")
    return x, peer, bf.Params([0, 0, 0], peer.coefs[0], sigma1=peer.sigma_u, A_lags=peer.coefs[1:])


def test_with_no_memory_responses_and_shares_are_those_of_statsmodels(var):
    _, peer, params = var
    theirs = peer.irf(STEPS - 1)
    for shocks, cumulative, expected in [
        ("unit", False, theirs.irfs),
        ("unit", True, theirs.cum_effects),
        ("cholesky", False, theirs.orth_irfs),
        ("cholesky", True, theirs.orth_cum_effects),
    ]:
        found = bf.impulse_response(params, STEPS, shocks=shocks, cumulative=cumulative)
        np.testing.assert_allclose(found["mean"], expected, atol=1e-12)
    shares = bf.variance_decomposition(params, STEPS)["mean"]
    np.testing.assert_allclose(shares.transpose("target", ...), peer.fevd(STEPS).decomp, atol=1e-12)


def test_a_generalized_response_is_the_orthogonal_one_with_that_channel_first(var):
    x, _, params = var
    found = bf.impulse_response(params, STEPS, shocks="generalized")["mean"].values
    last_first = VAR(x[:, ::-1]).fit(2, trend="n").irf(STEPS - 1).orth_irfs
    np.testing.assert_allclose(found[:, :, 2], last_first[:, ::-1, 0], atol=1e-10)
    squares = (found**2).cumsum(0)
    shares = bf.variance_decomposition(params, STEPS, shocks="generalized")["mean"]
    np.testing.assert_allclose(shares, squares / squares.sum(2, keepdims=True))


def test_hidden_sources_and_inputs_have_their_dense_shares():
    fit = rich_fit(sensor_variance=0.3)
    params, v = fit.params, cue(LENGTH).cue.values - fit.params.known_mean
    last = np.linalg.inv(dense_operator(params, STEPS))[-4:].reshape(4, STEPS, 4)
    root = np.linalg.cholesky(block_diag(params.sigma1, params.sigma2))
    known, autocovariance = (last @ params.C)[..., 0], np.correlate(v, v, "full")[LENGTH - 1 :][:STEPS]
    parts = np.column_stack(
        [
            ((last @ root) ** 2).sum(1),
            0.5 * ((last @ params.B) ** 2).sum(1),
            np.diag(known @ toeplitz(autocovariance / autocovariance[0]) @ known.T) * v.var(),
            [0.3, 0.3, 0.3, 0],
        ]
    )
    found = bf.variance_decomposition(fit, STEPS)["mean"]
    assert found.source.values.tolist() == [*NAMES, "z0", "u0", "cue", "sensor noise"]
    assert found.kind.values.tolist()[2:6] == ["channel", "latent", "unknown input", "known input"]
    np.testing.assert_allclose(found[-1], parts / parts.sum(1, keepdims=True), atol=1e-9)


@pytest.mark.parametrize(("shocks", "sensors"), [("cholesky", 0.0), ("unit", 0.4)])
def test_each_historical_part_is_the_dense_response_to_its_source(shocks, sensors):
    fit = rich_fit(sensor_variance=sensors)
    fit = replace(fit, u=5.0 * (np.arange(LENGTH) % 9 == 0)[:, None])
    params, operator = fit.params, dense_operator(fit.params, LENGTH)
    inputs = np.vstack([[0, 0], np.hstack([fit.u, cue(LENGTH) - params.known_mean])[:-1]])
    pushes, noise = np.hstack([params.B, params.C]), block_diag(params.sigma1, params.sigma2)
    seen = np.linalg.inv(operator)[np.arange(4 * LENGTH) % 4 < 3]
    prior = np.kron(np.eye(LENGTH), noise)
    left = (fit.data.values - params.mean).ravel() - seen @ (inputs @ pushes.T).ravel()
    errors = prior @ seen.T @ np.linalg.solve(seen @ prior @ seen.T + sensors * np.eye(3 * LENGTH), left)
    root = np.linalg.cholesky(noise) if shocks == "cholesky" else np.eye(4)
    sizes = np.hstack([errors.reshape(-1, 4) @ np.linalg.inv(root).T, inputs])
    expected = seen @ (np.hstack([root, pushes]) * sizes[:, None]).reshape(-1, 6)

    found = bf.historical_decomposition(fit, shocks=shocks)["mean"]
    np.testing.assert_allclose(found[..., :6], expected.reshape(LENGTH, 3, 6), atol=2e-3)
    np.testing.assert_allclose(found.sel(source="initial"), 0, atol=1e-6)
    np.testing.assert_allclose(found.sum("source"), fit.data, atol=1e-10)
    assert (found.time == fit.data.time).all()


def test_the_initial_part_is_the_forecast_from_the_warm_up():
    params = random_params(4, n=3, m=0, p=0, lags=2).replace(alpha=[0.4, 0.8, 1.1])
    x = dense_sample(params, 2 * LENGTH, 0)[LENGTH:]
    fit = fit_of(params, x, warmup=3)
    start = bf.historical_decomposition(fit)["mean"].sel(source=["initial", "level"]).sum("source")
    np.testing.assert_allclose(start[3 : 3 + STEPS], fit.forecast(STEPS, x[:3])["mean"], atol=1e-6)


def test_trials_gaps_and_mean_terms_add_up():
    params = rich_fit().params
    trials = [dense_sample(params, LENGTH, seed) for seed in (1, 2)]
    trials[1][10:13, 1] = NAN
    fit = fit_of(params, trials, [cue(LENGTH)] * 2, input_cov=np.zeros((1, 1)))
    found = bf.historical_decomposition(fit)["mean"]
    filled = dense_conditional(params, trials[1], known=cue(LENGTH).values)[0][:, :3]
    np.testing.assert_allclose(found.sum("source"), np.vstack([trials[0], filled]), atol=2e-3)
    np.testing.assert_allclose(found.sel(source="initial"), 0, atol=1e-6)
    assert found.trial.values.tolist() == ["0"] * LENGTH + ["1"] * LENGTH

    fit = replace(fit, mean_terms=find_mean_terms(fit.recording, None, 5, True), warmup=3)
    np.testing.assert_allclose(bf.historical_decomposition(fit)["mean"].sum("source"), fit.impute()["mean"], atol=1e-9)


@pytest.mark.filterwarnings("ignore::bayesfrac.DataNotice")
def test_redundant_channels_have_parts_too():
    wide = with_redundant(rich_fit())
    found = bf.historical_decomposition(wide)["mean"]
    np.testing.assert_allclose(found.sum("source"), wide.data, atol=1e-9)
    np.testing.assert_allclose(found.sel(target="total"), found.sel(target=["a", "b"]).sum("target"), atol=1e-8)


def test_draws_of_the_states_have_the_smoother_s_spread():
    fit, rng = rich_fit(sensor_variance=0.4), np.random.default_rng(0)
    mean, sd = states.smooth(fit)
    scores = np.array([(states.smooth(fit, rng=rng)[0] - mean) / sd for _ in range(20)])
    np.testing.assert_allclose(scores.std((0, 1)), 1, atol=0.12)


def test_a_posterior_gives_intervals_and_known_inputs_are_in_its_tables():
    fit = with_draws(rich_fit())
    for found in (bf.variance_decomposition(fit, STEPS, 0.8), bf.historical_decomposition(fit, 0.8)):
        assert found.attrs["level"] == 0.8
        assert (found.upper > found.lower).sel(source="z0")[1:].all()
    np.testing.assert_allclose(found["mean"].sum("source"), fit.data, atol=1e-10)

    links = bf.edges(fit, 0.8).query("source == 'cue'").set_index("target").loc[fit.nodes]
    summary = fit.summary(0.8)
    np.testing.assert_allclose(links.estimate, fit.params.C[:, 0])
    np.testing.assert_allclose(links.strength, abs(links.estimate) * cue(LENGTH).cue.std(ddof=0) / summary.noise_sd)
    np.testing.assert_allclose(links[["estimate", "lower", "upper"]], summary.filter(like="cue"))


def test_refusals():
    fit = rich_fit()
    with pytest.raises(bf.OptionError, match="cannot add up"):
        bf.historical_decomposition(fit, shocks="generalized")
    with pytest.raises(bf.OptionError, match="how large"):
        bf.variance_decomposition(fit, shocks="unit")
    with pytest.raises(bf.OptionError, match="shocks must be one of"):
        bf.impulse_response(fit, shocks="orthogonal")
    with pytest.raises(bf.OptionError, match="Expected a fit"):
        bf.historical_decomposition(pd.DataFrame())
    with pytest.raises(bf.OptionError, match="unstable"):
        bf.historical_decomposition(replace(fit, params=fit.params.replace(A=np.eye(4))))
