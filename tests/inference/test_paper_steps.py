"""Lemma 1, the input step and Theorem 1, each alone."""

import numpy as np
import pytest
from oracles import psi, random_params

import bayesfrac as bf
from bayesfrac.data.packing import pack, stack
from bayesfrac.dynamics.params import system_of
from bayesfrac.inference.equations import Equations
from bayesfrac.inference.lasso import lasso
from bayesfrac.inference.lemma1 import Covariances, Filtered, lemma1
from bayesfrac.inference.paper.step import input_step
from bayesfrac.inference.paper.theorem1 import Constraints, theorem1
from bayesfrac.inference.problem import make_structure


def filtered(params, x, u):
    n, before = params.n_observed, np.vstack([np.zeros((1, x.shape[1] + u.shape[1])), np.hstack([x[:-1], u])])
    drive = before @ np.hstack([params.A[:, :n], params.B]).T
    y = (bf.fractional_difference(x, params.alpha[:n], params.memory) - drive[:, :n])[1:]
    latents = lemma1(system_of(params), y[None], drive[None, :-1, n:], params.memory, 1e-13)
    covariances = latents.covariances.filtered
    return latents.filtered[0], covariances[np.minimum(np.arange(len(y)), len(covariances) - 1)]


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


def test_theorem1_matches_the_authors_program(reference):
    saved, params, x = reference
    x, z, P = x[:, :12], saved["z_hat"], saved["P_hat"]
    history, weights = np.concatenate([np.zeros((20, 9, 9)), 100 * np.eye(9)[None], P]), psi(params.alpha[12:], 21)
    remembered = sum(np.outer(weights[j], weights[j]) * history[21 - j : -j] for j in range(2, 21))
    difference = stack([bf.fractional_difference(z, params.alpha[12:], 20)])
    latents = Filtered(stack([z]), None, difference, Covariances(P, remembered, None))
    structure = make_structure(12, 0, n_latent=9, n_inputs=6, alpha=params.alpha[:12], latent_alpha=params.alpha[12:])

    equations, rules = Equations(pack([x], [x[:, :0]], 0), 1, 20), Constraints.of(structure, 0.0)
    new = theorem1(system_of(params), equations, latents, stack([saved["u_next"]]), rules)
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
    variances, penalty = rng.uniform(0.5, 2, 7), rng.uniform(1, 6)
    system = system_of(bf.Params(np.zeros(7), np.zeros((7, 7)), B, np.diag(variances[:5]), np.diag(variances[5:])))
    trials, residual = [np.zeros((12, 5))] * 50, residual.reshape(50, 12, 7)
    equations, errors = Equations(pack(trials, [np.zeros((12, 0))] * 50, 0), 1, None), stack(residual)
    no_states = Filtered(*[0 * errors[..., 5:]] * 3, None)
    u = input_step(system, equations, errors, no_states, penalty)[:, :11]
    left = residual[:, 1:] - u @ B.T
    left[:, -1, 5:] = 0
    pull = left / variances @ B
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
    B, residual = rng.standard_normal((7, 7))[:, columns], 3 * rng.standard_normal((200, 7))
    u = lasso(B.T @ B, residual @ B, 2.0, 1e-9)
    pull = (residual - u @ B.T) @ B
    np.testing.assert_allclose(pull[u != 0], 2 * np.sign(u[u != 0]), atol=1e-6)
    assert abs(pull).max() <= 2 + 1e-6


@pytest.mark.filterwarnings("ignore::bayesfrac.ConvergenceWarning")
def test_the_papers_settings_give_what_release_0_2_0_gave(reference):
    saved, _, x = reference
    fit = bf.fit(x[:, :12], n_latent=9, n_inputs=6, latent_alpha=saved["alpha"][12:], method=bf.EM.paper())
    np.testing.assert_allclose(fit.objective[[0, -1]], [-3941.61393932, -2.68166904161], rtol=1e-8)
    np.testing.assert_allclose([abs(fit.params.A).sum(), abs(fit.u).sum()], [94.6056425408, 20946.548515], rtol=1e-7)


def test_the_papers_iterations_converge_with_gaps():
    x = bf.simulate(random_params(0, n=2, m=1, p=0), 200, seed=0).x.values.copy()
    x[50:55, 0] = np.nan
    assert bf.fit(x, n_latent=1, method=bf.EM.paper(max_iter=200, tol=1e-3)).converged
