"""Draws of a model of one's own as a fit."""

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import pytest
import xarray as xr
from numpyro.infer import MCMC, NUTS

import bayesfrac as bf
from bayesfrac.fitting.from_draws import from_draws
from bayesfrac.models.series import FractionalSeries
from bayesfrac.results.arviz_adapter import arviz
from bayesfrac.results.diagnosis import Check, Diagnosis
from bayesfrac.results.model_checks import stability_check

TRUTH = bf.Params([0.3, 0.5, 0.7], [[-0.2, 0, 0], [0.4, -0.3, 0], [0, 0, -0.3]], sigma1=[1, 0.5, 2], mean=[5, 0, -5])


@pytest.fixture(scope="module")
def data():
    return bf.simulate(TRUTH, 500).x.values


def horseshoe(x):
    length, n = x.shape
    alpha = numpyro.sample("alpha", dist.Normal(0.5, 0.3).expand([n]))
    own = numpyro.sample("own", dist.Normal(0, 0.5).expand([n]))
    tau = numpyro.sample("tau", dist.HalfCauchy(0.1))
    local = numpyro.sample("local", dist.HalfCauchy(1).expand([n, n]))
    raw = numpyro.sample("raw", dist.Normal().expand([n, n]))
    spread = ((tau * local) ** -2 + 0.5**-2) ** -0.5
    A = numpyro.deterministic("A11", jnp.where(jnp.eye(n), jnp.diag(own), raw * spread))
    sd = numpyro.sample("sd", dist.LogNormal().expand([n]))
    sigma1 = numpyro.deterministic("sigma1", jnp.diag(sd**2))
    numpyro.sample("x", FractionalSeries(alpha, A, length, sigma1=sigma1, warmup=3), obs=x - x.mean(0))


@pytest.mark.filterwarnings("ignore::bayesfrac.ConvergenceWarning")
def test_a_horseshoe_comes_back_as_a_fit_that_forecasts_saves_and_has_loo(data, tmp_path):
    mcmc = MCMC(NUTS(horseshoe, max_tree_depth=6), num_warmup=150, num_samples=100, progress_bar=False)
    mcmc.run(jax.random.PRNGKey(0), data, extra_fields=["num_steps"])
    fit = from_draws(mcmc, data)
    np.testing.assert_allclose(fit.params.A - np.diag(np.diag(fit.params.A)), np.tril(TRUTH.A, -1), atol=0.1)
    assert {"R-hat", "ESS", "divergences"} <= {check.name for check in fit.checks}

    fit.save(tmp_path / "fit.nc")
    loaded = bf.load(tmp_path / "fit.nc")
    xr.testing.assert_allclose(loaded.forecast(3), fit.forecast(3))
    idata, last = loaded.idata, {name: value[-1] for name, value in mcmc.get_samples().items()}
    assert idata.posterior["tau"].shape == idata.sample_stats["n_steps"].shape == (1, 100)
    own = FractionalSeries(last["alpha"], last["A11"], 500, sigma1=last["sigma1"], warmup=3, mean=data.mean(0))
    np.testing.assert_allclose(idata.log_likelihood["x"][0, -1], jax.jit(lambda: own.terms(data))()[3:], atol=2e-3)
    assert "elpd_loo" in str(arviz().loo(idata))


def jittered(count=1000, **changes):
    noise = 0.01 * np.random.default_rng(0).standard_normal((count, 4, 3))
    draws = {"alpha": TRUTH.alpha + noise[:, 0], "A": TRUTH.A + noise[:, 1:] * (TRUTH.A != 0)}
    draws |= {"sigma1": np.tile(TRUTH.sigma1, (count, 1, 1))} | changes
    return {name: value for name, value in draws.items() if value is not None}


def test_a_dict_shows_its_own_model(data):
    fit = from_draws(jittered(), data, memory=30)
    assert fit.converged and fit.params.memory == 30 and fit.settings["noise"] == "diagonal"
    np.testing.assert_array_equal(fit.settings["mask"], TRUTH.A != 0)
    np.testing.assert_allclose(fit.params.A, TRUTH.A, atol=0.002)


@pytest.mark.filterwarnings("ignore::bayesfrac.ConvergenceWarning", "ignore:Estimated shape")
def test_one_warm_up_lets_arviz_compare_models_with_different_lags(data):
    wrong = np.tile(0.3 * np.eye(3), (100, 4, 1, 1))
    fits = {"one": from_draws(jittered(100), data, warmup=5), "five": from_draws(jittered(100, A_lags=wrong), data)}
    assert fits["five"].warmup == 5 and fits["one"].idata.log_likelihood["x"].sizes["time"] == 495
    assert list(arviz().compare({name: fit.idata for name, fit in fits.items()}).index) == ["one", "five"]


def test_chains_that_disagree_are_not_converged(data):
    draws = {name: np.stack([value, value + 0.1 * (name == "alpha")]) for name, value in jittered().items()}
    with pytest.warns(bf.ConvergenceWarning, match="R-hat"):
        assert not from_draws(draws, data).converged


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"sigma1": None}, "no sigma1"),
        ({"sigma1": np.ones((1000, 3))}, "matrix"),
        ({"sigma1": np.zeros((1000, 3, 3))}, "positive definite"),
        ({"A": np.full((1000, 3, 3), np.nan)}, "draws of A"),
        ({"tau": np.ones(5)}, "tau must have as many"),
        ({"B": np.ones((1000, 3, 1))}, "both B and u"),
        ({"C": np.ones((1000, 3, 1))}, "known_inputs"),
    ],
)
def test_bad_draws_are_refused_by_name(data, changes, message):
    with pytest.raises(bf.OptionError, match=message):
        from_draws(jittered(**changes), data)


@pytest.mark.filterwarnings("ignore::bayesfrac.ConvergenceWarning")
def test_a_posterior_that_is_a_third_stable_does_not_say_that_every_check_passed(data):
    draws = jittered(999, alpha=np.ones((999, 3)), A=np.repeat([-0.3, 0.02, 0.02], 333)[:, None, None] * np.eye(3))
    check = stability_check(from_draws(draws, data))
    assert check.value == pytest.approx(1 / 3, abs=0.05)
    assert "Every check passed" not in repr(Diagnosis((check,)))
    assert "Every check passed" in repr(Diagnosis((Check("stability", 1.0, True, ""),)))
