"""The steps of the default EM, against dense linear algebra."""

import numpy as np
import pytest
from oracles import dense_conditional, dense_log_likelihood, dense_sample, random_params
from scipy.linalg import block_diag, toeplitz
from scipy.stats import multivariate_normal

import bayesfrac as bf
from bayesfrac.data.recording import as_recording
from bayesfrac.dynamics.convolution import Convolution, filter_of, padded, weights_and_slopes
from bayesfrac.dynamics.coupling_prior import CouplingPrior, Shrinkage, Spreads, changes
from bayesfrac.dynamics.fractional import advance, gain, gain_slope
from bayesfrac.dynamics.params import system_of
from bayesfrac.inference.em.acceleration import _REMEMBERED, _History
from bayesfrac.inference.em.iteration import Objective, Point
from bayesfrac.inference.em.sparse_inputs import lasso
from bayesfrac.inference.empirical_bayes import Regression, weigh_spreads
from bayesfrac.inference.equations import Equations
from bayesfrac.inference.error_spectrum import ErrorSpectrum, Frequencies
from bayesfrac.inference.gaussian import DenseGaussian, KroneckerGaussian
from bayesfrac.inference.gaussian_prior import Beliefs
from bayesfrac.inference.imputation import complete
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
    beliefs = Beliefs.of(structure, Shrinkage(Spreads(), params.sigma1), 1.0)
    objective = Objective(Equations(problem.batch(), structure.lags, None), beliefs, structure, 4.0)
    return Point.at(objective, system_of(params))


@pytest.mark.parametrize("seed", range(3))
def test_the_corrected_filter_is_the_dense_smoother_where_lemma_one_is_not(seed):
    params, x, problem = case(seed, m=2)
    point, inside = point_at(params, problem), slice(60, LENGTH - 1)
    exact = dense_conditional(params, x)[0][inside, 3:]
    errors = point.objective.equations.errors(point.system).mT
    filtered = point.expectation.smoother.lemma1(block_diag(point.model.mixing, np.eye(2)) @ errors)
    np.testing.assert_allclose(advance(point.expectation.z.mT)[0, inside], exact, atol=0.05)
    assert abs(advance(filtered.mT)[0, inside] - exact).max() > 0.2
    assert (advance(filtered.mT)[0, inside] - exact).std() < 0.6 * exact.std()


@pytest.mark.parametrize("seed", range(2))
def test_the_objective_holds_the_dense_likelihood_but_for_a_trials_ends(seed):
    params, x, problem = case(seed, m=2)
    expected = dense_log_likelihood(params, x) - dense_log_likelihood(params, x[:3])
    assert point_at(params, problem).expectation.log_likelihood() == pytest.approx(expected, abs=6)


@pytest.mark.parametrize("m", [0, 2])
def test_the_gradient_is_the_slope_of_the_objective(m):
    params, _, problem = case(0, m)
    point = point_at(params, problem)
    for seed in range(3):
        step = 1e-3 * point.m_step(np.random.default_rng(seed).standard_normal(len(point.gradient)))
        step += 1e-4 * point.m_step(point.gradient)
        rise = (point.moved(step).height - point.moved(-step).height) / 2
        assert rise == pytest.approx(point.gradient @ step, rel=1e-2)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("loading", [1, 30])
def test_single_precision_moves_the_objective_by_less_than_was_allowed(seed, loading):
    params, _, problem = case(seed, m=8)
    A = params.A.copy()
    A[:3, 3:] *= loading
    point = point_at(params.replace(A=A), problem)
    step = 0.01 * point.m_step(point.gradient)
    rough, exact = point.moved(step, 0.01), point.moved(step, 1e-9)
    assert (rough.expectation.z.dtype, exact.expectation.z.dtype) == (np.float32, np.float64)
    assert rough.height == pytest.approx(exact.height, abs=0.05)
    miss = rough.gradient - exact.gradient
    assert miss @ exact.m_step(miss) < 0.05


def test_latent_nodes_that_nearly_cancel_keep_double_precision():
    params, _, problem = case(0, m=8)
    A = params.A.copy()
    A[:3, 3:] = 1000 * A[:3, 3:4]
    point = point_at(params.replace(A=A), problem)
    assert point.moved(0 * point.vector, 10.0).expectation.z.dtype == np.float64


@pytest.mark.parametrize(("level", "real"), [(1, np.float32), (1e5, np.float64)])
def test_channels_that_wander_far_beyond_their_noise_keep_double_precision(level, real):
    params = random_params(0, n=3, m=8, p=0, lags=2).replace(sigma2=np.eye(8))
    A = params.A.copy()
    A[:, :3] = 0
    walks = params.replace(alpha=np.r_[1, 1, 1, params.alpha[3:]], A=A, A_lags=0 * params.A_lags)
    x = dense_sample(walks, LENGTH, 0) + level * np.sin(np.outer(np.linspace(0, 1, LENGTH), [3, 7, 11]))
    point = point_at(walks, make_problem(as_recording(x), scale=False, n_latent=8, lags=2))
    assert point.moved(0 * point.vector, 0.01).expectation.z.dtype == real


@pytest.mark.parametrize("first_guess", [1e-3, 1.0])
def test_the_smoother_learns_what_share_of_its_gain_lies_in_the_ends(first_guess):
    params, _, problem = case(0, m=2)
    point = point_at(params, problem)
    step, before = 0.3 * point.m_step(point.gradient), point.expectation
    rough, exact = point.moved(step, np.inf), point.moved(step, 1e-9)
    errors = point.objective.equations.errors(exact.system).mT
    errors = block_diag(exact.model.mixing, np.eye(2)) @ errors + exact.expectation.smoother.effect(before.z)
    weighed = errors * point.objective.equations.node_weight(2, np.float64)
    first, second, *_ = gains = exact.expectation.smoother.correct(before.z.copy(), weighed, 1e-9)
    assert sum(gains[1:]) == pytest.approx(exact.height - rough.height, rel=1e-3)

    before.smoother.share_of_the_ends = first_guess
    for _ in range(8):
        before.smoother.share_of_the_ends = point.moved(step, 1e-9).expectation.smoother.share_of_the_ends
    assert before.smoother.share_of_the_ends == pytest.approx(second / first, rel=0.05)


@pytest.mark.parametrize("steps", [1, _REMEMBERED, 2 * _REMEMBERED + 3])
def test_a_bent_step_is_that_of_dense_bfgs_on_the_last_steps_that_curved_down(steps):
    rng, size = np.random.default_rng(steps), 12
    first_guess, history, kept = np.diag(rng.uniform(0.5, 2, size)), _History(size), []
    for moved in rng.standard_normal((steps, size)):
        kept.append((moved, moved * rng.uniform(0.5, 3, size)))
        history.add(*kept[-1])
        history.add(moved, -moved)
    inverse = first_guess
    for moved, bend in kept[-_REMEMBERED:]:
        projection = np.eye(size) - np.outer(moved, bend) / (moved @ bend)
        inverse = projection @ inverse @ projection.T + np.outer(moved, moved) / (moved @ bend)
    gradient = rng.standard_normal(size)
    np.testing.assert_allclose(history.bent_step(gradient, first_guess.dot), inverse @ gradient, atol=1e-10)


@pytest.mark.parametrize("seed", range(3))
def test_an_order_just_short_of_its_bound_does_not_stop_the_climb(seed):
    x = np.random.default_rng(seed).standard_normal((LENGTH, 3)).cumsum(0).cumsum(0).cumsum(0)
    problem = make_problem(as_recording(x), lags=2)
    point = point_at(bf.Params(np.full(3, 2.5 - 1e-7), np.zeros((3, 3)), A_lags=np.zeros((1, 3, 3))), problem)

    def share_of_promise(step):
        step[point.table.size :] = 0
        return (point.moved(1e-3 * step).height - point.height) / (1e-3 * point.gradient @ step)

    assert share_of_promise(point.step_within_bounds(0.01)) == pytest.approx(1, abs=0.01)
    assert abs(share_of_promise(point.m_step(point.gradient)) - 1) > 0.1


@pytest.mark.parametrize("seed", range(3))
def test_the_lasso_meets_the_conditions_of_its_optimum(seed):
    rng = np.random.default_rng(seed)
    correlation, scores = np.corrcoef(rng.standard_normal((6, 12))), 4 * rng.standard_normal((50, 6))
    u = lasso(correlation, scores, 3.0)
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
    found = point_at(start, problem).regressed().system.lagged_coupling()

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


@pytest.mark.parametrize("lead", [0, 1])
@pytest.mark.parametrize(("length", "memory"), [(50, 1), (48, 20), (10, 20), (200, 60), (200, 100), (70, None)])
def test_a_filter_and_its_transpose_are_those_of_the_dense_matrix(length, memory, lead):
    rng, convolution = np.random.default_rng(0), Convolution(length, memory)
    kernels, series = rng.standard_normal((3, convolution.reach)), rng.standard_normal((2, 3, length))
    dense = np.array([toeplitz(padded(kernel, length + lead), np.zeros(length))[lead:] for kernel in kernels])
    one = filter_of(kernels, convolution, lead)
    np.testing.assert_allclose(one(series), np.einsum("nij,tnj->tni", dense, series), atol=1e-12)
    np.testing.assert_allclose(one.transposed(series), np.einsum("nji,tnj->tni", dense, series), atol=1e-12)


@pytest.mark.parametrize("length", [10, 48])
def test_filters_that_share_a_convolution_leave_each_other_alone(length):
    rng, shared = np.random.default_rng(0), Convolution(length, 5)
    kernels, series = rng.standard_normal((2, 1, 6)), rng.standard_normal((2, 1, length))
    first = filter_of(kernels[0], shared)
    prepared = first.prepare(series[0])
    filter_of(kernels[1], shared)(series[1])
    np.testing.assert_allclose(first.of_prepared(prepared)[0], np.convolve(series[0, 0], kernels[0, 0])[:length])


@pytest.mark.parametrize(("length", "memory"), [(40, None), (41, 7), (16, 50)])
def test_the_error_spectrum_is_what_one_inverse_a_frequency_gives(length, memory):
    rng, frequencies = np.random.default_rng(0), Frequencies(length, memory)
    alpha, coupling, loadings = rng.uniform(0, 1.5, 4), rng.standard_normal((4, 4)), rng.standard_normal((3, 4))
    gains = frequencies.gains(alpha, weights_and_slopes(alpha, Convolution(length, memory).lags))
    spectrum = ErrorSpectrum(frequencies, gains, coupling, loadings.T @ loadings)

    own, slope = (of(alpha, frequencies.omega, memory)[..., None] * np.eye(4) for of in (gain, gain_slope))
    lag = np.exp(-1j * frequencies.omega)[:, None, None] * np.eye(4)
    operator = own - lag @ coupling
    precision = operator.conj().mT @ operator + loadings.T @ loadings
    filters = np.concatenate([own, slope, lag], axis=1)
    joint = np.tensordot(frequencies.share, filters @ np.linalg.solve(precision, filters.conj().mT), 1).real
    series = rng.standard_normal((2, 4, length))
    expected = np.fft.irfft(np.linalg.solve(precision, np.fft.rfft(series).T).T, length)
    np.testing.assert_allclose(spectrum.times(series), expected, atol=1e-9)
    *with_earlier, of_own = spectrum.uncertainty
    np.testing.assert_allclose(np.vstack(with_earlier), joint[:, 8:], atol=1e-6)
    np.testing.assert_allclose(of_own, np.einsum("aibi->iab", joint[:8, :8].reshape(2, 4, 2, 4)), atol=1e-6)
    of_difference, of_earlier = rng.standard_normal((2, 3, 4))
    mixed = np.hstack([of_difference, np.zeros((3, 4)), -of_earlier])
    np.testing.assert_allclose(spectrum.covariance_of(of_difference, of_earlier), mixed @ joint @ mixed.T, atol=1e-6)
    assert spectrum.log_volume == pytest.approx(frequencies.share @ np.linalg.slogdet(precision)[1])
