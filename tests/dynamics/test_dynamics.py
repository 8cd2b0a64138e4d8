import pickle

import jax
import numpy as np
import pytest
from oracles import dense_conditional, dense_log_likelihood, dense_operator, psi, random_params

import bayesfrac as bf
from bayesfrac.dynamics import fractional
from bayesfrac.dynamics.memory import Memory
from bayesfrac.dynamics.operator import operator_by_frequency, operator_by_lag
from bayesfrac.dynamics.params import system_of
from bayesfrac.dynamics.precision import float64

PAPER_A = [[0, 0.1, 0.2], [-0.01, -0.02, 0.3], [0.01, -0.03, -0.05]]
SHAPES = [
    {"n": 2, "m": 1, "p": 1},
    {"n": 3, "m": 2, "p": 2, "lags": 3, "k": 1},
    {"n": 2, "m": 1, "p": 1, "memory": 5},
    {"n": 1, "m": 0, "p": 0},
]


def sample(seed, shape, length=140, missing=0.0):
    params, rng = random_params(seed, **shape), np.random.default_rng(seed)
    u, v = rng.laplace(size=(length, shape["p"])), rng.standard_normal((length, shape.get("k", 0)))
    v = v if v.size else None
    x = bf.simulate(params, length, u, seed, known_inputs=v).x.values
    if missing:
        x[rng.random(x.shape) < missing] = np.nan
        x[0, 0] = x[60:75] = np.nan
    return params, x, u, v


@pytest.mark.parametrize("memory", [None, 7])
def test_difference_is_the_naive_sum_and_the_integral_undoes_it(memory):
    alpha, x = [-0.4, 0.0, 0.45, 1.0, 1.7], np.random.default_rng(0).standard_normal((300, 5))
    naive = np.stack([np.convolve(x[:, i], psi(alpha, 300, memory)[:, i])[:300] for i in range(5)], axis=1)
    np.testing.assert_allclose(bf.fractional_difference(x, alpha, memory), naive, atol=1e-11)
    np.testing.assert_allclose(bf.fractional_integral(naive, alpha, memory), x, atol=1e-7)


@pytest.mark.parametrize("memory", [None, 1, 20])
def test_a_long_series_is_differenced_as_the_naive_sum_would(memory):
    alpha, length = np.array([-0.2, 0.0, 0.45, 1.0, 1.7]), 8300
    x, kernel = np.random.default_rng(0).standard_normal((2, length, 5)), psi(alpha, length, memory)
    naive = [np.stack([np.convolve(trial[:, i], kernel[:, i])[:length] for i in range(5)], axis=1) for trial in x]
    found = float64(jax.jit(fractional.difference, static_argnums=2))(x, alpha, memory)
    np.testing.assert_allclose(found, naive, atol=1e-8)


def test_the_slope_of_a_long_difference_is_its_finite_difference():
    alpha, x = np.array([0.0, 0.45, 1.0]), np.random.default_rng(0).standard_normal((8300, 3))
    slope = jax.jit(lambda at: jax.jvp(lambda a: fractional.difference(x[None], a, None), (at,), (np.ones(3),))[1])
    above, below = (bf.fractional_difference(x, alpha + step) for step in (1e-5, -1e-5))
    np.testing.assert_allclose(float64(slope)(alpha)[0], (above - below) / 2e-5, atol=1e-6)


@pytest.mark.parametrize("memory", [None, 7, 80])
def test_a_running_series_is_differenced_as_if_its_level_had_always_been_there(memory):
    alpha, x = np.array([0.3, 0.8, 1.0, 1.7]), np.random.default_rng(0).standard_normal((50, 1))
    longer = np.vstack([np.tile(x[0] * [0, 0.5, 1, 1], (200_000, 1)), np.tile(x, 4)])
    kernel = fractional.psi(alpha, len(longer), memory)
    naive = [(kernel[: end + 1] * longer[end::-1]).sum(0) for end in (len(longer) - 50, len(longer) - 1)]
    np.testing.assert_allclose(fractional.difference(x, alpha, memory, running=True)[[0, -1]], naive, atol=1e-5)


@pytest.mark.parametrize("memory", [None, 7, 80])
@pytest.mark.parametrize("name", ["difference", "gain"])
def test_slopes_by_the_order_are_finite_differences_in_numpy_and_in_jax(name, memory):
    alpha, x = np.array([0.0, 0.7, 0.9, 1.7]), np.random.default_rng(0).standard_normal((2, 50, 4))

    def at(orders, suffix=""):
        arguments = (x, orders, memory, True) if name == "difference" else (orders, np.linspace(0.1, 3, 5), memory)
        return getattr(fractional, name + suffix)(*arguments)

    slope = at(alpha, "_slope")
    assert type(slope) is np.ndarray
    np.testing.assert_allclose(slope, (at(alpha + 1e-6) - at(alpha - 1e-6)) / 2e-6, atol=1e-6)
    np.testing.assert_allclose(float64(jax.jit(at, static_argnums=1))(alpha, "_slope"), slope, atol=1e-10)


@pytest.mark.parametrize("memory", [None, 5])
def test_the_operator_by_lag_and_by_frequency_is_the_dense_one(memory):
    params, omega = random_params(0, n=3, m=2, lags=3, memory=memory), np.linspace(0.2, 3, 6) - 0.5j
    system, by_lag = system_of(params), dense_operator(params, 60)[:, :5].reshape(60, 5, 5)
    expected = np.tensordot(np.exp(-1j * np.outer(omega, np.arange(60))), by_lag, 1)
    np.testing.assert_allclose(operator_by_lag(system, memory, 60), by_lag, atol=1e-14)
    for operator in (operator_by_frequency, float64(jax.jit(operator_by_frequency, static_argnums=1))):
        np.testing.assert_allclose(operator(system, memory, omega), expected, atol=1e-10)


@pytest.mark.parametrize(("detail", "tolerance"), [("fine", 1e-9), ("standard", 3e-5)])
def test_exponentials_give_psi(detail, tolerance):
    alpha, layout = np.linspace(-0.5, 2.5, 31), Memory.of(None, detail=detail)
    weights = np.asarray(float64(layout.weights)(alpha))
    tail = np.exp(-np.outer(np.arange(20_000), layout.rates)) @ weights[layout.head :]
    exact = psi(alpha, 20_001 + layout.head)[1:]
    assert abs(np.vstack([weights[: layout.head], tail]) - exact)[:, alpha > -0.25].max() < tolerance


def test_simulation_solves_the_model_equations():
    params = random_params(1, **SHAPES[1]).replace(sigma1=1e-24 * np.eye(3), sigma2=1e-24 * np.eye(2))
    rng = np.random.default_rng(0)
    u, v = rng.laplace(size=(100, 2)), rng.standard_normal((100, 1))
    run = bf.simulate(params, 100, u, known_inputs=v)
    shocks = (dense_operator(params, 100) @ np.hstack([run.x - params.mean, run.z]).ravel()).reshape(100, -1)
    np.testing.assert_allclose(shocks[1:], (u @ params.B.T + (v - params.known_mean) @ params.C.T)[:-1], atol=1e-8)
    np.testing.assert_allclose(shocks[0], 0, atol=1e-8)


def test_simulated_noise_has_the_given_covariance():
    params = bf.Params([0, 0], np.zeros((2, 2)), sigma1=[[2, 1], [1, 3]])
    np.testing.assert_allclose(np.cov(bf.simulate(params, 20_000).x.T), params.sigma1, atol=0.1)


@pytest.mark.parametrize("missing", [0.0, 0.15])
@pytest.mark.parametrize("shape", SHAPES)
def test_log_likelihood_is_the_dense_gaussian(shape, missing):
    for seed in range(3):
        params, x, u, v = sample(seed, shape, missing=missing)
        expected = dense_log_likelihood(params, x, u, v)
        assert bf.log_likelihood(params, x, u, known_inputs=v) == pytest.approx(expected, rel=1e-5)


def test_log_likelihood_adds_over_trials():
    params, x, u, _ = sample(0, SHAPES[0])
    parts = dense_log_likelihood(params, x[:50], u[:50]) + dense_log_likelihood(params, x[50:], u[50:])
    assert bf.log_likelihood(params, [x[:50], x[50:]], [u[:50], u[50:]]) == pytest.approx(parts, rel=1e-5)


@pytest.mark.parametrize("shape", SHAPES[:3])
def test_smoother_and_filter_are_the_dense_conditionals(shape):
    params, x, u, v = sample(2, shape, missing=0.15)
    mean, sd = dense_conditional(params, x, u, v)
    smoothed = bf.estimate_states(params, x, u, known_inputs=v)
    np.testing.assert_allclose(np.hstack([smoothed.x, smoothed.z]), mean, atol=1e-3)
    np.testing.assert_allclose(np.hstack([smoothed.x_sd, smoothed.z_sd]), sd, atol=1e-3)

    filtered = bf.estimate_states(params, x, u, known_inputs=v, smooth=False).isel(time=99)
    mean, sd = dense_conditional(params, x[:100], u[:100], None if v is None else v[:100])
    np.testing.assert_allclose(np.hstack([filtered.x, filtered.z]), mean[-1], atol=1e-3)
    np.testing.assert_allclose(np.hstack([filtered.x_sd, filtered.z_sd]), sd[-1], atol=1e-3)


def test_covariances_stay_positive_near_a_unit_root_with_tiny_noise():
    from bayesfrac.likelihood import filtering

    params = bf.Params([0.999, 0.9, 1.0], [[-1e-4, 0, 0.5], [0, -0.01, 0.3], [0, 0, -1e-6]], None, [1e-8, 1e-8], [1.0])
    x = bf.simulate(params, 3000).x.values
    model, layout = filtering.prepare(system_of(params), None, np.zeros(2, bool))
    state, result = filtering.run_filter(model, layout, filtering.make_rows(x, np.zeros((3000, 3))))
    cov = np.asarray(state.cov)
    assert np.isfinite(result.log_likelihood).all()
    np.testing.assert_array_equal(cov, cov.T)
    assert np.linalg.eigvalsh(cov).min() > -1e-12 * abs(cov).max()


def test_the_papers_system_is_stable_only_with_truncated_memory():
    params = bf.Params([0.7, 1.1, 0.8], PAPER_A, memory=20)
    assert params.is_stable
    with pytest.warns(bf.StabilityWarning, match="unstable"):
        assert abs(bf.simulate(params.replace(memory=None), 4000).x).max() > 1e9


@pytest.mark.parametrize("seed", range(30))
def test_stability_agrees_with_companion_eigenvalues(seed):
    rng = np.random.default_rng(seed)
    params = bf.Params(rng.uniform(0, 1.5, 3), 0.3 * rng.standard_normal((3, 3)) - 0.4 * np.eye(3), memory=6)
    params = params.replace(A_lags=0.15 * rng.standard_normal((1, 3, 3)))
    top = -dense_operator(params, 7)[3:, :3].reshape(6, 3, 3)
    companion = np.vstack([np.hstack(list(top)), np.eye(15, 18)])
    assert params.is_stable == (abs(np.linalg.eigvals(companion)).max() < 1)


@pytest.mark.parametrize(
    ("alpha", "a", "stable"),
    [(0.3, 0, True), (0.3, 0.01, False), (1, 0, True), (2, 0, True), (0.5, -1.41, True), (0.5, -1.42, False)],
)
def test_stability_of_identical_nodes_with_full_memory(alpha, a, stable):
    """One node is stable for -2^alpha < a <= 0. Copies give multiple roots, which a coarse contour would miss."""
    assert bf.Params([alpha] * 4, a * np.eye(4)).is_stable is stable


def test_params_are_immutable_copies():
    A = np.zeros((2, 2), np.float32)
    params = bf.Params([0.5, 0.5], A, n_latent=1)
    A[0, 0] = 1
    assert params.A[0, 0] == 0 and params.A.dtype == np.float64 and params.n_observed == 1
    with pytest.raises(ValueError, match="read-only"):
        params.A[0, 0] = 1
    with pytest.raises(AttributeError):
        params.memory = 3
    assert pickle.loads(pickle.dumps(params)) == params


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"A": np.zeros((3, 3))}, "A must have shape"),
        ({"alpha": [np.nan, 0]}, "alpha holds NaN"),
        ({"alpha": [5, 0]}, "alpha must lie"),
        ({"sigma1": [[1, 2], [2, 1]]}, "positive definite"),
        ({"sigma1": [[1, 0.5], [0, 1]]}, "symmetric"),
        ({"memory": 0}, "memory"),
    ],
)
def test_bad_params_are_refused_by_name(change, cause):
    with pytest.raises(bf.OptionError, match=cause):
        bf.Params(**{"alpha": [0.5, 0.5], "A": np.zeros((2, 2)), **change})


@pytest.mark.parametrize(("shape", "missing"), [(SHAPES[0], 0.0), (SHAPES[0], 0.1), (SHAPES[1], 0.0)])
def test_the_likelihood_with_sensor_noise_is_the_dense_gaussian(shape, missing):
    params, x, u, v = sample(0, shape, missing=missing)
    params = params.replace(sensor_variance=np.linspace(0.0, 0.8, shape["n"]))
    expected = dense_log_likelihood(params, x, u, v)
    assert bf.log_likelihood(params, x, u, known_inputs=v) == pytest.approx(expected, rel=1e-5)


def test_sensor_noise_is_simulated_outside_the_dynamics():
    params = random_params(0)
    clean, seen = (bf.simulate(one, 3000).x.values for one in (params, params.replace(sensor_variance=[0.25, 4.0])))
    np.testing.assert_allclose(np.cov((seen - clean).T), np.diag([0.25, 4.0]), rtol=0.1, atol=0.05)
    assert abs(np.corrcoef((seen - clean)[1:, 1], (seen - clean)[:-1, 1])[0, 1]) < 0.06
