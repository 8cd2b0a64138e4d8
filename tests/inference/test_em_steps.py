"""The steps of the default EM, against dense linear algebra."""

from collections import deque
from itertools import islice

import numpy as np
import pytest
from oracles import dense_conditional, dense_log_likelihood, dense_sample, random_params
from scipy.linalg import block_diag, toeplitz
from scipy.stats import multivariate_normal

import bayesfrac as bf
from bayesfrac.data.recording import as_recording
from bayesfrac.dynamics.coupling_prior import CouplingPrior, Shrinkage, Spreads, changes
from bayesfrac.dynamics.fractional import Convolution, advance, gain, gain_slope
from bayesfrac.dynamics.params import system_of
from bayesfrac.dynamics.precision import float64
from bayesfrac.dynamics.priors import make_priors
from bayesfrac.dynamics.rows import rows_of, table_of
from bayesfrac.dynamics.sites import disassemble
from bayesfrac.inference.em.acceleration import ascent, two_loop
from bayesfrac.inference.em.algorithm import em_step, plain_em, trial_step
from bayesfrac.inference.em.smoother import filtered_states
from bayesfrac.inference.em.steady_state import SteadyState
from bayesfrac.inference.em.theorem1 import Objective
from bayesfrac.inference.empirical_bayes import Regression, weigh_spreads
from bayesfrac.inference.equations import Equations
from bayesfrac.inference.gaussian import DenseGaussian, KroneckerGaussian
from bayesfrac.inference.gaussian_prior import GaussianPrior
from bayesfrac.inference.imputation import complete
from bayesfrac.inference.lasso import lasso
from bayesfrac.inference.lemma1 import Covariances, Filtered
from bayesfrac.inference.paper.theorem1 import Constraints, theorem1
from bayesfrac.inference.problem import make_problem, make_structure
from bayesfrac.inference.stabilising import stabilised
from bayesfrac.results.reopening import estimate_of, problem_of

LENGTH = 240


def case(seed, m, lags=2, gaps=None, **keywords):
    """A true model whose mean is the sample's, its data, and the unscaled problem."""
    params = random_params(seed, n=3, m=m, p=0, lags=lags).replace(sigma2=np.eye(m))
    x = dense_sample(params, LENGTH, seed)
    if gaps is not None:
        x[gaps] = np.nan
    problem = make_problem(as_recording(x), scale=False, n_latent=m, lags=lags, **keywords)
    return params.replace(mean=problem.scaling.mean), x, problem


def point_at(params, problem):
    structure = problem.structure
    prior = GaussianPrior.of(structure, Shrinkage(Spreads(), params.sigma1), 1.0)
    return em_step(Objective(Equations(problem.batch(), structure.lags, None), prior, "full", 4.0), system_of(params))


def rise(step, change):
    return em_step(step.objective, step.moved(change), step.states, 1e-9).value - step.value


@pytest.mark.parametrize("seed", range(3))
def test_the_corrected_filter_is_the_dense_smoother_where_lemma_one_is_not(seed):
    params, x, problem = case(seed, m=2)
    point, inside = point_at(params, problem), slice(60, LENGTH - 1)
    exact = dense_conditional(params, x)[0][inside, 3:]
    filtered = advance(filtered_states(point.states.smoother, point.objective.equations.errors(point.system)))
    np.testing.assert_allclose(advance(point.states.z)[0, inside], exact, atol=0.05)
    assert abs(filtered[0, inside] - exact).max() > 0.2
    assert (filtered[0, inside] - exact).std() < 0.6 * exact.std()


@pytest.mark.parametrize("seed", range(2))
def test_the_objective_holds_the_dense_likelihood_but_for_a_trials_ends(seed):
    params, x, problem = case(seed, m=2)
    expected = dense_log_likelihood(params, x) - dense_log_likelihood(params, x[:3])
    assert point_at(params, problem).states.log_likelihood() == pytest.approx(expected, abs=6)


@pytest.mark.parametrize("m", [0, 2])
def test_the_gradient_is_the_slope_of_the_objective(m):
    params, _, problem = case(0, m)
    point = point_at(params, problem)
    for seed in range(3):
        step = 1e-3 * point.solver(np.random.default_rng(seed).standard_normal(len(point.gradient)))
        step += 1e-4 * point.solver(point.gradient)
        assert (rise(point, step) - rise(point, -step)) / 2 == pytest.approx(point.gradient @ step, rel=1e-2)


@pytest.mark.parametrize(("m", "orders"), [(0, None), (1, [0.4, 0.7, 0.6])])
def test_plain_em_reaches_the_maximum_that_accelerated_em_does(m, orders):
    A = np.array([[-0.5, 0.2, 0.0, 1.0], [0.0, -0.4, 0.2, -1.0], [0.2, 0.0, -0.6, 0.5], [0.0, 0.0, 0.0, -0.1]])
    x = dense_sample(bf.Params([0.4, 0.7, 0.6, 0.8], A, n_latent=1), 400, 0)
    problem = make_problem(as_recording(x), scale=False, n_latent=m, alpha=orders, feedback=False)
    start = point_at(bf.Params([0.4, 0.7, 0.6, 0.6][: 3 + m], A[: 3 + m, : 3 + m] / 2, n_latent=m), problem)
    plain, accelerated = list(islice(plain_em(start), 400)), list(islice(ascent(start), 60))
    assert plain[-1].value == pytest.approx(accelerated[-1].value, abs=0.01) and plain[-1].value > start.value + 10
    np.testing.assert_allclose(plain[-1].vector, accelerated[-1].vector, atol=0.01)
    assert not m or plain[15].value < accelerated[15].value


def test_a_step_that_falls_has_its_coefficients_fitted_again_at_its_orders():
    params, _, problem = case(0, m=0)
    best = list(islice(ascent(point_at(params, problem)), 20))[-1]
    shifted = best.system._replace(alpha=best.system.alpha + 0.3)
    fallen, refitted = em_step(best.objective, shifted), trial_step(best, shifted)
    at_those_orders = list(islice(plain_em(fallen.at_fixed_orders()), 10))[-1]
    np.testing.assert_array_equal(refitted.system.alpha, shifted.alpha)
    assert fallen.value + 10 < refitted.value == pytest.approx(at_those_orders.value, abs=0.5)


@pytest.mark.parametrize("m", [0, 2])
def test_without_a_prior_the_m_step_is_theorem_one(m):
    params = random_params(0, n=3, m=m, p=1, lags=2).replace(sigma2=np.eye(m))
    x = bf.simulate(params, LENGTH, 15.0 * (np.arange(LENGTH) % 30 == 9)).x.values
    orders = {"alpha": params.alpha[:3], "latent_alpha": params.alpha[3:] if m else None}
    problem = make_problem(as_recording(x), scale=False, n_latent=m, n_inputs=1, lags=2, **orders)
    flat = GaussianPrior.of(problem.structure, Shrinkage.default(3), 0.0)._replace(noise_samples=0.0)
    equations = Equations(problem.batch(), 2, None)
    step = em_step(Objective(equations, flat, "full", 4.0), system_of(params))
    states, found = step.states, step.update()
    assert states.u.any()

    covariances = states.smoother.steady_state.covariances
    z, nothing = advance(states.z), np.zeros((1, m, m))
    difference = bf.fractional_difference(z[0], params.alpha[3:])[None] if m else z
    latents = Filtered(z, None, difference, Covariances(covariances.earlier[None], nothing, None))
    expected = theorem1(step.system, equations, latents, advance(states.u), Constraints.of(problem.structure, 0.0))
    np.testing.assert_allclose(rows_of(found)[:3], rows_of(expected)[:3], atol=1e-6)
    np.testing.assert_allclose(found.sigma1, expected.sigma1, atol=1e-6)

    # For the latent rows, the exact smoother's cross-covariance stands where Lemma 1 has none.
    regressors = np.concatenate([states.z, equations.past[..., :3], states.u], axis=2)[0]
    weighted = regressors * equations.latent_weight[0]
    gram, cross = weighted.T @ regressors, difference[0].T @ weighted
    gram[:m, :m] += equations.count * covariances.earlier
    cross[:, :m] += equations.count * covariances.difference_with_earlier
    latent_rows = np.hstack([found.A[3:, 3:], found.A[3:, :3], found.B[3:]])
    np.testing.assert_allclose(latent_rows, cross @ np.linalg.inv(gram), atol=1e-6)


@float64
def test_the_prior_is_that_of_the_numpyro_model_but_for_the_inputs_and_the_noise():
    structure, shrinkage = make_structure(3, 1, n_latent=2, lags=3), Shrinkage(Spreads(), random_params(0, n=3).sigma1)
    ours, theirs = GaussianPrior.of(structure, shrinkage, 1.0), make_priors(structure, None, shrinkage)
    gaps = []
    for seed in range(3):
        system = system_of(random_params(seed, n=3, m=2, p=0, lags=3, k=1))
        values, table = disassemble(structure, system), table_of(system)
        apart = ("self_coupling", "cross_coupling", "own_lags", "cross_lags", "noise_sd", "noise_correlation")
        of_sites = sum(theirs.sites[site].log_prob(value) for site, value in values.items() if site not in apart)
        expected = of_sites + theirs.coupling.log_density(system.lagged_coupling())
        gaps.append(float(expected) + np.vdot(table - ours.centre, ours.pull(table)) / 2)
    assert np.ptp(gaps) < 1e-8


@pytest.mark.parametrize("steps", [1, 20])
def test_the_two_loop_recursion_is_dense_bfgs(steps):
    rng, size = np.random.default_rng(steps), 12
    first_guess = inverse = np.diag(rng.uniform(0.5, 2, size))
    pairs = deque()
    for moved in rng.standard_normal((steps, size)):
        bend = moved * rng.uniform(0.5, 3, size)
        pairs.append((moved / np.sqrt(moved @ bend), bend / np.sqrt(moved @ bend)))
        projection = np.eye(size) - np.outer(moved, bend) / (moved @ bend)
        inverse = projection @ inverse @ projection.T + np.outer(moved, moved) / (moved @ bend)
    gradient = rng.standard_normal(size)
    np.testing.assert_allclose(two_loop(pairs, gradient, first_guess.dot), inverse @ gradient, atol=1e-10)


@pytest.mark.parametrize("seed", range(3))
def test_an_order_just_short_of_its_bound_does_not_stop_the_climb(seed):
    x = np.random.default_rng(seed).standard_normal((LENGTH, 3)).cumsum(0).cumsum(0).cumsum(0)
    problem = make_problem(as_recording(x), lags=2)
    point = point_at(bf.Params(np.full(3, 2.5 - 1e-7), np.zeros((3, 3)), A_lags=np.zeros((1, 3, 3))), problem)

    def share_of_promise(step):
        step[point.table.size :] = 0
        return rise(point, 1e-3 * step) / (1e-3 * point.gradient @ step)

    assert share_of_promise(point.change_within_bounds(0.01)) == pytest.approx(1, abs=0.01)
    assert abs(share_of_promise(point.solver(point.gradient)) - 1) > 0.1


@pytest.mark.parametrize("seed", range(3))
def test_the_lasso_meets_the_conditions_of_its_optimum(seed):
    rng = np.random.default_rng(seed)
    correlation, scores = np.corrcoef(rng.standard_normal((6, 12))), 4 * rng.standard_normal((50, 6))
    u = lasso(correlation, scores, 3.0, 1e-3)
    pull = scores - u @ correlation
    np.testing.assert_allclose(pull[u != 0], 3 * np.sign(u[u != 0]), atol=2e-3)
    assert abs(pull[u == 0]).max() < 3.002 and 0.1 < (u != 0).mean() < 0.9


def dense_prior(spreads, noise, lags):
    """The covariance of W in row order, as the sum of its three parts."""
    n = len(noise)
    level, change, own, shared = spreads.profiles(lags)
    by_lag = np.diag(level) + changes(lags) @ np.diag(change) @ changes(lags).T
    covariance = np.kron(noise, np.kron(by_lag, np.linalg.inv(noise))).reshape(n, lags, n, n, lags, n)
    for lag, i, j in np.ndindex(lags, n, n):
        covariance[i, lag, i, j, lag, j] += shared[lag] + own[lag] * (i == j)
    return covariance.reshape(n * lags * n, -1)


@pytest.mark.parametrize("masked", [False, True])
def test_the_m_step_is_generalised_least_squares_over_all_rows(masked):
    mask = np.array([[1, 0, 1], [1, 1, 1], [0, 1, 1]]) if masked else np.ones((3, 3))
    params, x, problem = case(1, m=0, alpha=0, mask=mask)
    start = params.replace(alpha=np.zeros(3), A=params.A * mask, A_lags=params.A_lags * mask)
    found = point_at(start, problem).update().lagged_coupling()

    x = x - params.mean
    past, precision = np.hstack([x[2:-1], x[1:-2]]), np.linalg.inv(params.sigma1)
    matrix = np.kron(precision, past.T @ past) + np.linalg.inv(dense_prior(Spreads(), params.sigma1, 2))
    free = np.tile(mask, 2).ravel() > 0
    expected = np.linalg.solve(matrix[np.ix_(free, free)], (precision @ x[3:].T @ past).ravel()[free])
    np.testing.assert_allclose(found.ravel()[free], expected, atol=1e-5)
    assert not found.ravel()[~free].any()


def test_the_evidence_is_the_dense_marginal_likelihood_and_has_its_slope():
    rng, noise = np.random.default_rng(0), random_params(0, n=3).sigma1
    past, y = rng.standard_normal((20, 6)), rng.standard_normal((20, 3))
    regression, spreads = Regression(past.T @ past, y.T @ past, noise), Spreads(-2.0, 1.0, -3.0)
    evidence, slope = weigh_spreads(regression, spreads)

    design, alone = block_diag(past, past, past), np.kron(noise, np.eye(20))
    coupled = multivariate_normal(cov=alone + design @ dense_prior(spreads, noise, 2) @ design.T)
    assert evidence == pytest.approx(coupled.logpdf(y.T.ravel()) - multivariate_normal(cov=alone).logpdf(y.T.ravel()))
    above = [weigh_spreads(regression, Spreads(*(spreads + step)))[0] for step in 1e-6 * np.eye(8)]
    np.testing.assert_allclose(slope, (np.array(above) - evidence) / 1e-6, atol=1e-4)


def test_the_priors_margins_are_those_of_its_dense_covariance():
    noise = random_params(0, n=3).sigma1
    sd = CouplingPrior.of(Spreads(), noise, 3).sd()
    np.testing.assert_allclose(sd.ravel() ** 2, np.diag(dense_prior(Spreads(), noise, 3)))


def test_missing_values_are_drawn_from_the_dense_conditional():
    gaps = np.zeros((LENGTH, 3), bool)
    gaps[100:104] = gaps[150:156, 1] = True
    params, x, problem = case(0, m=1, gaps=gaps)
    draws = np.array([complete(problem, system_of(params), None, seed)[0][gaps] for seed in range(150)])
    mean, sd = (values[:, :3] for values in dense_conditional(params, x))
    scores = (draws - (mean - params.mean)[gaps]) / sd[gaps]
    assert abs(scores.mean(0)).max() < 0.3 and scores.std() == pytest.approx(1, abs=0.06)


def test_a_model_is_made_stable_only_if_that_costs_little():
    structure, barely = make_structure(1, 0, alpha=0), system_of(bf.Params([0], [[1.001]]))

    def height(sharpness):
        return lambda system: -sharpness * (system.A.item() - 1.001) ** 2

    assert 0.998 < stabilised(barely, structure, height(1e5)).A.item() <= 1
    assert stabilised(barely, structure, height(1e8)) is barely


@pytest.mark.parametrize("seed", range(3))
def test_an_order_just_above_zero_does_not_make_an_autoregression_explode(seed):
    truth = bf.Params([0.03], [[0.9]])
    x = dense_sample(truth.replace(alpha=[0.0]), 600, seed)
    fit = bf.fit(bf.fractional_integral(x, [0.08]), init=truth)
    assert not truth.is_stable and fit.converged and fit.params.is_stable


def test_data_that_grows_keeps_its_exploding_model():
    x = np.zeros((600, 1))
    for t, shock in enumerate(np.random.default_rng(0).standard_normal(599)):
        x[t + 1] = 1.01 * x[t] + shock
    assert not bf.fit(x).params.is_stable


def test_a_decaying_spiral_is_spared_when_a_real_mode_is_damped():
    system = system_of(bf.Params([0.7] * 3, block_diag([[0.002]], [[0.005, 0.03], [-0.03, 0.005]])))
    stable = stabilised(system, make_structure(3, 0), lambda one: -2e5 * ((one.A - system.A) ** 2).sum())
    assert stable.A[0, 0] < 0
    np.testing.assert_allclose(stable.A[1:, 1:], system.A[1:, 1:], atol=1e-12)


def test_both_gaussians_give_the_standard_errors_of_least_squares():
    x = dense_sample(bf.Params([0, 0], [[0.5, 0.2], [0.0, -0.3]], sigma1=[[1, 0.5], [0.5, 1]]), 800, 0)
    fit = bf.fit(x, alpha=0, method=bf.EM(shrinkage=1e-3))
    problem = problem_of(fit)
    estimate, past = estimate_of(fit, problem), problem.trials[0][2:-1]
    expected = np.kron(estimate.system.sigma1, np.linalg.inv(past.T @ past))
    for kind in (DenseGaussian, KroneckerGaussian):
        gaussian = kind(problem, estimate, 1e-3)
        np.testing.assert_allclose(gaussian.covariance(*np.indices((2, 2)).reshape(2, -1)), expected, atol=3e-5)
        drawn = gaussian.draw(1500, np.random.default_rng(0)).A.reshape(-1, 4)
        np.testing.assert_allclose(drawn.var(0), np.diag(expected), rtol=0.15)


@pytest.mark.parametrize(("length", "lags"), [(50, 2), (48, 21), (10, 10), (200, 101)])
def test_a_convolution_and_its_transpose_are_those_of_the_dense_matrix(length, lags):
    rng = np.random.default_rng(0)
    kernels, series = rng.standard_normal((lags, 3)), rng.standard_normal((2, length, 3))
    dense = np.array([toeplitz(np.pad(kernel, (0, length - lags)), np.zeros(length)) for kernel in kernels.T])
    convolution = Convolution(kernels, length)
    np.testing.assert_allclose(convolution(series), np.einsum("nij,tjn->tin", dense, series), atol=1e-12)
    np.testing.assert_allclose(convolution.transposed(series), np.einsum("nji,tjn->tin", dense, series), atol=1e-12)


@pytest.mark.parametrize(("length", "memory"), [(40, None), (41, 7), (16, 50)])
def test_the_steady_state_is_what_one_inverse_a_frequency_gives(length, memory):
    rng = np.random.default_rng(0)
    alpha, coupling, loadings = rng.uniform(0, 1.5, 4), rng.standard_normal((4, 4)), rng.standard_normal((3, 4))
    steady = SteadyState(alpha, np.vstack([loadings, coupling]), length, memory)

    own, slope = (of(alpha, steady.omega, memory)[..., None] * np.eye(4) for of in (gain, gain_slope))
    lag = np.exp(-1j * steady.omega)[:, None, None] * np.eye(4)
    operator = own - lag @ coupling
    precision = operator.conj().mT @ operator + loadings.T @ loadings
    filters = np.concatenate([own, slope, lag], axis=1)
    joint = np.tensordot(steady.share, filters @ np.linalg.solve(precision, filters.conj().mT), 1).real
    series = rng.standard_normal((2, 4, length))
    expected = np.fft.irfft(np.linalg.solve(precision, np.fft.rfft(series).T).T, length)
    np.testing.assert_allclose(steady.times(series.mT).mT, expected, atol=1e-9)
    np.testing.assert_allclose(np.vstack(steady.covariances[:3]), joint[:, 8:], atol=1e-6)
    np.testing.assert_allclose(steady.covariances[3:], [joint[4:8, :4].diagonal(), joint.diagonal()[4:8]], atol=1e-6)
    directions = rng.standard_normal((7, 3))
    mixed = np.hstack([directions[3:].T, np.zeros((3, 4)), -directions.T @ steady.of_z])
    np.testing.assert_allclose(steady.covariance_along(directions), mixed @ joint @ mixed.T, atol=1e-6)
    assert steady.log_det == pytest.approx(steady.share @ np.linalg.slogdet(precision)[1])
