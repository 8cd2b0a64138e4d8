"""`FractionalSeries` against the dense Gaussian."""

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import pytest
from numpyro.infer.util import log_density
from oracles import dense_gaussian, dense_log_likelihood, dense_sample, random_params

import bayesfrac as bf
from bayesfrac.dynamics.precision import float64
from bayesfrac.models.series import FractionalSeries

LENGTH = 12
U = np.random.default_rng(0).laplace(size=(LENGTH, 1))


def case(m=1, **changes):
    params = random_params(1, m=m, lags=2).replace(sigma2=np.eye(m), **changes)
    return params, dense_sample(params, LENGTH, 0)


def series(params, length=LENGTH, **changes):
    arguments = {name: getattr(params, name) for name in ("alpha", "A", "sigma1", "A_lags", "memory", "mean")}
    arguments |= {"sensor_variance": params.sensor_variance} if params.sensor_variance.any() else {}
    arguments |= {"drive": U @ params.B.T} if length == LENGTH else {}
    return FractionalSeries(length=length, n_latent=params.n_latent, **arguments | changes)


@pytest.mark.parametrize(
    ("m", "gaps", "changes"), [(0, False, {}), (1, True, {}), (0, True, {"memory": 3, "sensor_variance": [0.3, 1.0]})]
)
@float64
def test_density_and_terms_are_the_dense_gaussians(m, gaps, changes):
    params, x = case(m, **changes)
    if gaps:
        x[3, 0] = x[7] = np.nan
    found, terms = jax.jit(lambda: (series(params).log_prob(x), series(params).terms(x)))()
    assert found == pytest.approx(dense_log_likelihood(params, x, U), rel=1e-5)
    assert terms[:6].sum() == pytest.approx(dense_log_likelihood(params, x[:6], U[:6]), rel=1e-5)


@float64
def test_samples_have_the_dense_mean_and_covariance():
    params, _ = case(sensor_variance=[0.3, 1.0])
    drawn = np.asarray(jax.jit(lambda key: series(params).sample(key, (20_000,)))(jax.random.PRNGKey(0)))
    mean, cov = dense_gaussian(params, LENGTH, U)
    seen = np.tile([True, True, False], LENGTH)
    cov = cov[np.ix_(seen, seen)]
    white = np.linalg.solve(np.linalg.cholesky(cov), (drawn - mean[:, :2]).reshape(len(drawn), -1).T)
    assert abs(white.mean(1)).max() < 0.03 and abs(np.cov(white) - np.eye(len(cov))).max() < 0.04


@float64
def test_jit_vmap_and_grad_take_traced_parameters_and_traced_data_with_gaps():
    params, x = case()
    x[4, 1] = np.nan
    orders = params.alpha + np.array([[0.0], [0.1]])
    run = jax.vmap(jax.value_and_grad(lambda alpha, x: series(params, alpha=alpha).log_prob(x)), (0, None))
    for alpha, value, slope in zip(orders, *jax.jit(run)(orders, x), strict=True):
        dense = [dense_log_likelihood(params.replace(alpha=alpha + step), x, U) for step in (0, 1e-6)]
        assert value == pytest.approx(dense[0], rel=1e-5)
        assert slope.sum() == pytest.approx((dense[1] - dense[0]) / 1e-6, rel=1e-3)


@float64
def test_a_plate_holds_trials_with_their_own_orders_and_lengths():
    params, x = case(m=0)
    orders, ends = params.alpha + np.array([[0.0], [0.1], [-0.2]]), np.array([LENGTH, 7, 9])

    def model(obs, **changes):
        with numpyro.plate("trial", 3):
            return numpyro.sample("x", series(params, **changes), obs=obs)

    found = jax.jit(lambda: log_density(model, (np.stack([x] * 3),), {"alpha": orders, "end": ends}, {})[0])()
    dense = [
        dense_log_likelihood(params.replace(alpha=a), x[:end], U[:end]) for a, end in zip(orders, ends, strict=True)
    ]
    assert found == pytest.approx(sum(dense))
    drawn = jax.jit(lambda: numpyro.handlers.seed(model, 0)(None))()
    assert drawn.shape == (3, LENGTH, 2) and (drawn[0] != drawn[1]).all()


@float64
def test_a_warm_up_is_scored_alike_with_and_without_the_filter():
    params, x = case(m=0)
    plain, filtered = jax.jit(lambda: [series(params, warmup=3, gappy=one).terms(x) for one in ((), (0,))])()
    assert not plain[:3].any() and plain[3:].all()
    np.testing.assert_allclose(plain, filtered, atol=1e-4)


@float64
def test_the_spectral_likelihoods_rank_systems_as_the_dense_gaussian_does():
    params, _ = case()
    x, orders = dense_sample(params, 200, 0), params.alpha + np.array([[0.0], [0.4]])
    dense = np.diff([dense_log_likelihood(params.replace(alpha=alpha), x) for alpha in orders])
    for band in (None, (0, 0.5)):
        one = series(params, 200, alpha=orders, likelihood="spectral", band=band)
        assert np.diff(jax.jit(lambda one=one: one.log_prob(x))()) == pytest.approx(dense, rel=0.25)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"A": np.eye(2)}, r"A must have shape \(3, 3\)"),
        ({"drive": np.zeros((5, 3))}, "drive must have shape"),
        ({"mean": np.zeros(5)}, "mean of shape"),
        ({"band": (0, 0.3)}, "exact likelihood"),
        ({"band": (0, 0.3), "likelihood": "spectral"}, "no drive"),
        ({"likelihood": "spectral"}, "no missing values"),
    ],
)
def test_what_cannot_work_is_refused_by_name(changes, message):
    with pytest.raises(bf.BayesfracError, match=message):
        series(case()[0], **changes).log_prob(np.full((LENGTH, 2), np.nan))


@float64
def test_fractional_difference_takes_traced_values():
    x = case()[1]
    for values, alpha in ((x, jnp.array([0.3, 1.2])), (x[:, 0], 0.4)):
        expected = bf.fractional_difference(values, np.asarray(alpha))
        np.testing.assert_allclose(jax.jit(bf.fractional_difference)(values, alpha), expected, atol=1e-10)
