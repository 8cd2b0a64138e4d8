"""`bf.model` under NumPyro's handlers, and its prior."""

from functools import partial

import jax
import numpy as np
import pytest
from numpyro import handlers
from numpyro.infer import Predictive
from numpyro.infer.util import log_density
from oracles import dense_gaussian, dense_log_likelihood, dense_operator, random_params
from scipy import stats

import bayesfrac as bf
from bayesfrac.dynamics.coupling_prior import Shrinkage, Spreads
from bayesfrac.dynamics.default_priors import draw_sites, log_priors
from bayesfrac.dynamics.params import system_of
from bayesfrac.dynamics.precision import float64
from bayesfrac.dynamics.priors import make_priors, sample_system
from bayesfrac.dynamics.sites import assemble, coupling_of
from bayesfrac.inference.problem import make_structure

KEY = jax.random.PRNGKey(0)
RNG = np.random.default_rng(0)
X, V = RNG.standard_normal((60, 2)) * [10, 0.1] + 5, 3 * RNG.standard_normal((60, 1)) + 1
U, Z = RNG.laplace(size=(2, 60, 1))
FULL = {"n_latent": 1, "n_inputs": 1, "lags": 2, "known_inputs": V}


def truth(**changes):
    return random_params(0, lags=2, k=1).replace(sigma2=[[1.0]], mean=X.mean(0), known_mean=V.mean(0), **changes)


def blocks(params):
    found = {name: value for name, value in system_of(params).blocks().items() if value.size}
    return found | {"u": U}


@float64
def test_predictive_uses_the_draws_of_every_public_name():
    """With next to no noise, x is the solution of the channels' equations, given u and z."""
    params = truth(sigma1=1e-12 * np.array([[1, 0.5], [0.5, 2]]), sensor_variance=[1e-12, 2e-12])
    draws = {name: np.stack([value, value]) for name, value in (blocks(params) | {"z": Z}).items()}
    found = Predictive(bf.model, draws)(KEY, X, sensor_noise=True, observe=False, **FULL)
    assert len(draws) == 12
    for name in set(draws) - {"u", "z"}:
        np.testing.assert_allclose(found[name], draws[name], rtol=1e-8, err_msg=name)

    drive = np.vstack([np.zeros(2), (U @ params.B[:2].T + (V - V.mean()) @ params.C[:2].T + Z @ params.A12.T)[:-1]])
    channels = bf.Params(params.alpha[:2], params.A11, A_lags=params.A_lags)
    expected = np.linalg.solve(dense_operator(channels, 60), drive.ravel()).reshape(60, 2) + X.mean(0)
    np.testing.assert_allclose(found["x"][1], expected, atol=1e-4)


@pytest.mark.parametrize("handler", [handlers.condition, handlers.do, handlers.substitute])
def test_each_handler_reaches_the_simulation_and_beats_the_draws(handler):
    model = handler(handlers.scope(bf.model, "s"), {"s/alpha": 0.0, "s/A11": np.array([[0.9]])})
    draws = {"s/sigma1": np.full((40, 1, 1), 4.0)}
    if handler is not handlers.substitute:
        draws |= {"s/order": np.ones((40, 1)), "s/A11": np.zeros((40, 1, 1))}
    x = np.asarray(Predictive(model, draws)(KEY, X[:, 0], standardize=False, observe=False)["s/x"])
    assert (x[:, 1:] - 0.9 * x[:, :-1]).std() == pytest.approx(2, rel=0.05)


@float64
def test_given_values_are_scored_in_the_datas_units_and_do_drops_their_prior():
    params, x = truth(), bf.simulate(truth(), 60, U, known_inputs=V).x.values
    params = params.replace(mean=np.zeros(2), known_mean=[0.0])
    run = partial(bf.model, x, standardize=False, **FULL)
    values = {name: value for name, value in blocks(params).items() if name != "u"}
    found = jax.jit(lambda: log_density(handlers.do(run, values), (), {}, {"u": U})[0])()
    assert found == pytest.approx(dense_log_likelihood(params, x, U, V) + stats.laplace.logpdf(U).sum(), rel=1e-5)

    values = {"alpha": np.array([0.3]), "A11": np.array([[-0.2]]), "sigma1": np.array([[90.0]])}
    trace = handlers.trace(handlers.condition(bf.model, values)).get_trace(X[:, 0])
    errors = bf.fractional_difference(X[:, 0] - X[:, 0].mean(), 0.3)[3:] + 0.2 * (X[2:-1, 0] - X[:, 0].mean())
    assert trace["x"]["fn"].log_prob(trace["x"]["value"]) == pytest.approx(stats.norm.logpdf(errors, 0, 90**0.5).sum())
    assert "order_prior" in trace and "order" not in trace


@float64
def test_given_latent_states_are_scored_by_their_own_equations():
    params = truth().replace(mean=np.zeros(2), known_mean=[0.0])
    values = {name: value for name, value in blocks(params).items() if name != "u"}
    run = handlers.do(partial(bf.model, X, standardize=False, **FULL), values)
    found = jax.jit(lambda: log_density(run, (), {}, {"z": Z, "u": U})[0])()
    mean, cov = dense_gaussian(params, 60, U, V)
    expected = stats.multivariate_normal(mean.ravel(), cov).logpdf(np.hstack([X, Z]).ravel())
    assert found == pytest.approx(expected + stats.laplace.logpdf(U).sum(), rel=1e-6)


@pytest.mark.parametrize("name", ["alpha", "order"])
def test_a_conditioned_order_does_not_slip_past_the_guard(name):
    model = handlers.condition(bf.model, {name: np.array([1.4])})
    found = Predictive(model, num_samples=50)(KEY, np.zeros((300, 1)), standardize=False, observe=False)
    assert np.allclose(found["alpha"], 1.4) and abs(found["x"]).max() < 1e5


def simulate(values, **keywords):
    return handlers.seed(handlers.substitute(bf.model, values), 0)(X[:, 0], **{"observe": False} | keywords)


@pytest.mark.parametrize(
    ("values", "keywords", "message"),
    [
        ({"A12": np.ones((1, 1))}, {}, "A12, which this model does not have"),
        ({"alpha": np.ones(3)}, {}, "alpha was given with shape"),
        ({"alpha": 0.3, "A11": 0.0, "sigma1": 1.0}, {"alpha": 0.5}, "alpha is not one that this model can take"),
        ({"u": U}, {"n_inputs": 1, "likelihood": "spectral", "observe": True}, "cannot take a value for u"),
    ],
)
def test_a_value_that_cannot_be_used_is_refused(values, keywords, message):
    with pytest.raises(bf.OptionError, match=message):
        simulate(values, **keywords)


def test_values_that_disagree_or_explode_are_warned_of():
    with pytest.warns(bf.BayesfracWarning, match="alpha is not used"):
        simulate({"alpha": 0.3, "order": np.array([0.5]), "A11": 0.0, "sigma1": 1.0})
    with pytest.warns(bf.StabilityWarning):
        simulate({"alpha": 1.0, "A11": 0.5, "sigma1": 1.0})


@float64
def test_the_model_takes_a_warm_up_and_a_level_for_each_trial():
    trials, values = [X[:, 0], X[:, 0] + 1000], {"alpha": 0.0, "A11": 0.0, "sigma1": 100.0}

    def run():
        site = handlers.trace(handlers.do(bf.model, values)).get_trace(trials, center="trial", warmup=7)["x"]
        return site["value"], site["fn"].terms(site["value"])

    x, terms = np.array(jax.jit(run)())[..., 0]
    np.testing.assert_allclose(x, trials)
    assert not terms[:, :7].any() and terms[:, 7:].max() < 0 and terms.min() > -10


def test_simulating_and_fitting_have_one_prior_and_only_x_is_observed():
    def trace(observe):
        run = handlers.trace(handlers.seed(bf.model, 0))
        jax.eval_shape(lambda: run(X, lags=2, observe=observe))
        return run.trace

    fitting, simulating = trace(True), trace(False)
    assert [name for name, site in fitting.items() if site.get("is_observed")] == ["x"]
    np.testing.assert_array_equal(fitting["own_lags"]["fn"].joint.own, simulating["own_lags"]["fn"].joint.own)


@pytest.mark.parametrize("mask", [None, [[1, 0], [1, 1]]])
@float64
def test_draws_and_densities_of_the_coupling_are_those_of_its_joint_prior(mask):
    structure = make_structure(2, 0, lags=2, mask=mask)
    shrinkage = Shrinkage(Spreads(), np.array([[1, 0.8], [0.8, 1]]))
    priors, free = make_priors(structure, None, shrinkage), np.tile(structure.free, 2)
    root = np.linalg.cholesky(priors.coupling.precision(np.nonzero(free), np.nonzero(free)))
    sites = draw_sites(structure, {}, shrinkage, 0, 5000)
    draw = jax.vmap(lambda key: handlers.seed(sample_system, key)(structure, priors).lagged_coupling())
    for W in (coupling_of(structure, sites), np.asarray(jax.jit(draw)(jax.random.split(KEY, 5000)))):
        assert abs(np.cov((W[:, free] @ root).T) - np.eye(free.sum())).max() < 0.07

    few = {site: values[:4] for site, values in sites.items()}
    terms = log_priors(structure, {}, shrinkage, assemble(structure, few))
    np.testing.assert_allclose(terms["coupling"], -((coupling_of(structure, few)[:, free] @ root) ** 2).sum(1) / 2)
    theirs = jax.jit(jax.vmap(lambda one: log_density(sample_system, (structure, priors), {}, one)[0]))(few)
    assert np.ptp(theirs - sum(terms.values())) < 1e-8
