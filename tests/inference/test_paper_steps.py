"""Lemma 1, the input step and Theorem 1, each alone."""

import jax
import numpy as np
import pytest
from oracles import psi, random_params

import bayesfrac as bf
from bayesfrac.data.packing import pack, stack
from bayesfrac.dynamics.params import system_of
from bayesfrac.dynamics.precision import float64, to_numpy
from bayesfrac.inference.paper import algorithm1
from bayesfrac.inference.paper.input_step import input_step
from bayesfrac.inference.paper.lemma1 import Covariances, Latents, lemma1
from bayesfrac.inference.paper.series import Series
from bayesfrac.inference.paper.theorem1 import Constraints, theorem1
from bayesfrac.inference.problem import make_structure


def filtered(params, x, u):
    n, before = params.n_observed, np.vstack([np.zeros((1, x.shape[1] + u.shape[1])), np.hstack([x[:-1], u])])
    drive = before @ np.hstack([params.A[:, :n], params.B]).T
    y = (bf.fractional_difference(x, params.alpha[:n], params.memory) - drive[:, :n])[1:]
    run = float64(jax.jit(lemma1, static_argnums=(4, 5)))
    arguments = y.T[:, None], drive[:-1, n:].T[:, None], np.linalg.inv(params.sigma1), params.memory, 1e-13
    latents = to_numpy(run(system_of(params), *arguments))
    covariances = latents.covariances.filtered
    return latents.filtered.T, covariances[np.minimum(np.arange(len(y)), len(covariances) - 1)]


@pytest.fixture(scope="module")
def reference(shared_data):
    saved = dict(np.load(shared_data / "reference" / "paper_em_step.npz"))
    x = bf.read(shared_data / "eegmmidb" / "S001R05.edf", range(21), 671, 1321).values
    params = bf.Params(*(saved[name] for name in ("alpha", "A", "B", "sigma1", "sigma2")), memory=20)
    return saved, params, x - x.mean(0)


def test_haar_orders_are_the_authors(reference):
    saved, _, x = reference
    np.testing.assert_allclose(bf.estimate_order(x, "haar"), saved["alpha"], atol=1e-10)


def test_lemma1_matches_the_authors_program(reference):
    saved, params, x = reference
    z, P = filtered(params.replace(B=np.pad(params.B[:12], ((0, 9), (0, 0)))), x[:, :12], saved["u"])
    np.testing.assert_allclose(z, saved["z_hat"], rtol=0, atol=1e-8)
    np.testing.assert_allclose(P, saved["P_hat"], rtol=0, atol=1e-8)


@float64
def test_theorem1_matches_the_authors_program(reference):
    saved, params, x = reference
    x, z, P = x[:, :12], saved["z_hat"], saved["P_hat"]
    history, weights = np.concatenate([np.zeros((20, 9, 9)), 100 * np.eye(9)[None], P]), psi(params.alpha[12:], 21)
    remembered = sum(np.outer(weights[j], weights[j]) * history[21 - j : -j] for j in range(2, 21))
    latents = Latents(stack([z])[0].T, None, None, None, Covariances(P, remembered, None))
    target = stack([bf.fractional_difference(np.hstack([x, np.pad(z, ((0, 1), (0, 0)))]), params.alpha, 20)])
    structure = make_structure(12, 0, n_latent=9, n_inputs=6, alpha=params.alpha[:12], latent_alpha=params.alpha[12:])

    series, rules = Series.of(pack([x], [x[:, :0]], 0), params.alpha[:12], 1, 20), Constraints.of(structure, 0.0)
    u = stack([saved["u_next"]])[0].T
    new = to_numpy(jax.jit(theorem1)(system_of(params), series, latents, u, target[0].T, rules))
    np.testing.assert_allclose(new.A, saved["A_next"], rtol=0, atol=1e-8)
    np.testing.assert_allclose(new.B, saved["B_next"], rtol=0, atol=1e-8)
    assert np.diag(new.sigma1).mean() == pytest.approx(saved["sigma1_next"][0, 0], abs=1e-8)
    assert np.diag(new.sigma2).mean() == pytest.approx(saved["sigma2_next"][0, 0], abs=1e-8)


@pytest.mark.parametrize("seed", range(3))
def test_lemma1_with_full_memory_and_latent_inputs_is_the_naive_loop(seed):
    params = random_params(seed, n=3, m=2, p=1).replace(mean=np.zeros(3))
    run = bf.simulate(params, 120, "laplace", seed)
    x, u, weights = run.x.values, run.u.values, psi(params.alpha, 122)
    z, P = [np.zeros(2)], [100 * np.eye(2)]
    for k in range(119):
        F, memory = params.A22 - np.diag(weights[1, 3:]), range(2, k + 2)
        mean = F @ z[-1] - sum(weights[j, 3:] * z[-j] for j in memory)
        mean += params.A21 @ x[k - 1] + params.B[3:] @ u[k - 1] if k else 0
        cov = F @ P[-1] @ F.T + params.sigma2 + sum(np.outer(weights[j, 3:], weights[j, 3:]) * P[-j] for j in memory)
        y = (weights[: k + 2, :3] * x[k + 1 :: -1]).sum(0) - params.A11 @ x[k] - params.B[:3] @ u[k]
        gain = cov @ params.A12.T @ np.linalg.inv(params.sigma1 + params.A12 @ cov @ params.A12.T)
        z.append(mean + gain @ (y - params.A12 @ mean))
        P.append(cov - gain @ params.A12 @ cov)
    found = filtered(params, x, u[:-1])
    np.testing.assert_allclose(found[0], z[1:], atol=5e-3)
    np.testing.assert_allclose(found[1], P[1:], rtol=5e-3, atol=1e-3)


@pytest.mark.parametrize("seed", range(6))
def test_the_lasso_meets_its_optimality_conditions(seed):
    rng = np.random.default_rng(seed)
    B, residual = rng.standard_normal((7, 4)) * 10 ** rng.uniform(-1, 1, 4), 3 * rng.standard_normal((600, 7))
    B[:, 1] += 3 * B[:, 0]
    precision, latent_row, penalty = np.diag(rng.uniform(0.5, 2, 7)), (np.arange(600) < 550) * 1.0, rng.uniform(1, 6)
    solve = float64(jax.jit(input_step, static_argnames="n"))
    u = np.asarray(solve(B, precision, residual.T, latent_row, 5, penalty, np.zeros((4, 600)), 1e-10)).T
    counted = np.hstack([np.ones((600, 5)), np.tile(latent_row[:, None], 2)])
    pull = (counted * (residual - u @ B.T)) @ precision @ B
    assert 0 < (u != 0).mean() < 1
    np.testing.assert_allclose(pull[u != 0], penalty * np.sign(u[u != 0]), atol=1e-7)
    assert abs(pull[u == 0]).max() <= penalty + 1e-7


def test_the_paper_starts_at_rest_at_any_order():
    x = np.random.default_rng(0).standard_normal((200, 2)).cumsum(0)
    fit = bf.fit(x, alpha=[0.9, 1.2], method=bf.EM.paper())
    centred = x - x.mean(0)
    expected = np.linalg.lstsq(centred[:-1], bf.fractional_difference(centred, [0.9, 1.2], 20)[1:])[0].T
    np.testing.assert_allclose(fit.params.A, expected, atol=1e-8)


@pytest.mark.parametrize("columns", [[0, 0, 1], [*range(7), *range(7)]])
def test_the_lasso_is_optimal_with_repeated_columns(columns):
    rng = np.random.default_rng(0)
    B, residual, start = (
        rng.standard_normal((7, 7))[:, columns],
        3 * rng.standard_normal((200, 7)),
        np.ones(len(columns)),
    )
    solve = float64(jax.jit(input_step, static_argnames="n"))
    u = np.asarray(solve(B, np.eye(7), residual.T, np.ones(200), 7, 2.0, np.tile(start, (200, 1)).T, 1e-10)).T
    pull = (residual - u @ B.T) @ B
    np.testing.assert_allclose(pull[u != 0], 2 * np.sign(u[u != 0]), atol=1e-6)
    assert abs(pull).max() <= 2 + 1e-6


@pytest.mark.filterwarnings("ignore::bayesfrac.ConvergenceWarning")
@pytest.mark.parametrize("gap", [slice(0), slice(50, 55)])
def test_passes_that_share_a_call_stop_where_single_ones_do(monkeypatch, gap):
    x = bf.simulate(random_params(0, n=2, m=1, p=0), 200, seed=0).x.values.copy()
    x[gap, 0] = np.nan
    method = bf.EM.paper(max_iter=200, tol=1e-3)
    together = bf.fit(x, n_latent=1, method=method)
    monkeypatch.setattr(algorithm1, "MOST_PASSES", 1)
    singly = bf.fit(x, n_latent=1, method=method)
    assert together.converged
    np.testing.assert_allclose(together.objective, singly.objective, rtol=1e-12)
