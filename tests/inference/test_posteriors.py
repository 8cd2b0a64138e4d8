"""The NumPyro model and the three methods that use it. Tests share one small model, because each size is compiled."""

from dataclasses import replace

import jax
import numpy as np
import numpyro
import numpyro.distributions as dist
import pandas as pd
import pytest
import xarray as xr
from numpyro.infer import MCMC, NUTS, Predictive
from numpyro.infer.util import log_density
from oracles import dense_gaussian, dense_log_likelihood, dense_operator, random_params
from scipy import stats
from scipy.linalg import block_diag
from systems import small_network

import bayesfrac as bf
from bayesfrac.data.packing import pack
from bayesfrac.data.recording import as_recording
from bayesfrac.dynamics.params import system_of
from bayesfrac.dynamics.precision import float64, to_numpy
from bayesfrac.dynamics.priors import make_priors
from bayesfrac.dynamics.sites import disassemble
from bayesfrac.dynamics.system import System, residual
from bayesfrac.fitting.from_draws import from_draws
from bayesfrac.fitting.method_choice import resolved
from bayesfrac.inference import gaussian
from bayesfrac.inference.posterior import quadratic
from bayesfrac.inference.posterior.alignment import align
from bayesfrac.inference.problem import make_problem, make_structure
from bayesfrac.likelihood.circulant import integrate
from bayesfrac.likelihood.observed import Observed
from bayesfrac.models.series import FractionalSeries
from bayesfrac.models.spectral import circulant_network
from bayesfrac.results import posterior_checks
from bayesfrac.results.arviz_adapter import arviz, pareto_k

pytestmark = pytest.mark.filterwarnings("ignore::bayesfrac.ConvergenceWarning")
MODEL = {"n_latent": 1, "n_inputs": 1}


@pytest.fixture(scope="module")
def data():
    return pd.DataFrame(small_network(0, 150)[1].x.values * [10, 0.1] + 5, columns=["C3", "C4"])


@pytest.fixture(scope="module")
def posterior(data):
    return bf.fit(data, method=bf.NUTS(chains=2, warmup=150, draws=100), **MODEL)


@float64
def test_log_density_is_the_dense_gaussian_plus_the_priors_with_finite_gradients_at_whole_orders():
    params = random_params(0).replace(alpha=[1.0, 0.0, 1.0], sigma2=[[1.0]], mean=[0, 0])
    run = bf.simulate(random_params(0).replace(mean=[0, 0]), 30, "laplace")
    x, u = run.x.values, run.u.values
    x[10, 0] = np.nan
    values = {**disassemble(make_structure(2, 0, **MODEL), system_of(params)), "u": u[None]}
    keywords = {**MODEL, "standardize": False}
    density, gradient = jax.jit(jax.value_and_grad(lambda v: log_density(bf.model, (x,), keywords, v)[0]))(values)

    def order(value, mean, sd):
        return stats.truncnorm.logpdf(value, (-0.5 - mean) / sd, (2.5 - mean) / sd, mean, sd).sum()

    sd, A = np.sqrt(np.diag(params.sigma1)), params.A
    priors = order(params.alpha[:2], 0.6, 0.5) + order(params.alpha[2], 0.7, 0.3)
    priors += stats.norm.logpdf(A, np.diag([0, 0, -0.2]), [[0.7, 0.15, 1], [0.15, 0.7, 1], [0.05, 0.05, 0.2]]).sum()
    priors += stats.norm.logpdf(params.B[:, 0], 0, [0.5, 0.5, 0.3]).sum() + stats.laplace.logpdf(u).sum()
    priors += stats.lognorm.logpdf(sd, 0.4, scale=np.exp(-0.3)).sum()
    priors += stats.beta.logpdf(params.sigma1[0, 1] / sd.prod(), 2, 2, -1, 2)
    assert density == pytest.approx(dense_log_likelihood(params, x, u) + priors, rel=1e-6)
    assert all(np.isfinite(leaf).all() for leaf in gradient.values()) and gradient["order"].all()


@float64
def test_the_spectral_form_is_near_the_dense_gaussian_over_trials():
    lengths, variance = (120, 75), np.full(2, 2.0)
    run = jax.jit(
        lambda system, batch, white: integrate(
            system, residual(system, batch, None), batch.weight, None, variance, white
        )[:4]
    )
    for seed in range(3):
        params = random_params(seed, n=3, m=3, p=2).replace(mean=np.zeros(3))
        trials = [bf.simulate(params, length, "laplace", length).x.values for length in lengths]
        trials = [np.vstack([np.zeros(3), x]) for x in trials]
        batch, rng = pack(trials, [x[:, :0] for x in trials], 1), np.random.default_rng(seed)
        found, u, u_variance, _ = to_numpy(run(system_of(params), batch, np.zeros((2, 128, 2))))

        dense = [dense_inputs(params, x) for x in trials]
        assert found == pytest.approx(sum(part[0] for part in dense), abs=5)
        for (_, mean, cov), trial in zip(dense, u, strict=True):
            np.testing.assert_allclose(trial[31 : len(mean) - 24], mean[30:-25], atol=0.03)
            np.testing.assert_allclose(u_variance, np.diag(cov)[80:82], rtol=0.01)
        draws = [run(system_of(params), batch, rng.standard_normal((2, 128, 2)))[1] - u for _ in range(100)]
        np.testing.assert_allclose(np.var(draws, axis=(0, 1, 2)), u_variance, rtol=0.05)


def dense_inputs(params, x):
    """log p(x[1:] | x[0]) from a broad start, and the mean and covariance of u given x, for u ~ N(0, 2)."""
    length, seen = len(x), np.tile(np.arange(len(params.alpha)) < params.n_observed, len(x))
    effect = np.linalg.solve(dense_operator(params, length), np.kron(np.eye(length, k=-1), params.B))[seen]
    noise = block_diag(params.sigma1, params.sigma2)
    start = noise + 100 * np.diag(np.diag(noise))
    cov = (
        dense_gaussian(params, length, noise=[start] + [noise] * (length - 1))[1][np.ix_(seen, seen)]
        + 2 * effect @ effect.T
    )
    gain = 2 * np.linalg.solve(cov, effect).T
    density = stats.multivariate_normal(cov=cov).logpdf(x.ravel())
    density -= stats.multivariate_normal(cov=cov[: x.shape[1], : x.shape[1]]).logpdf(x[0])
    return density, (gain @ x.ravel()).reshape(length, -1), 2 * (np.eye(len(gain)) - gain @ effect)


@float64
def test_the_samplers_change_of_variables_keeps_the_laplace_posterior():
    """Integrating the spectral model over one input's white noise gives the normal-Laplace density."""
    structure, x = make_structure(1, 0, n_inputs=1, alpha=0, lags=0), np.array([[0.0], [2.5]])
    observed = Observed(pack([x], [x[:, :0]], 1), np.zeros(0, int), np.zeros(0, int))
    priors, values = make_priors(structure), {"input_effect": np.array([0.8]), "noise_sd": np.array([0.6])}

    def density(white):
        white = {"u_white": jax.numpy.zeros((1, 8, 1)).at[0, 1, 0].set(white)}
        return log_density(circulant_network, (structure, priors, observed), {}, {**values, **white})[0]

    grid = np.linspace(-15, 15, 6001)
    constant = sum(priors.sites[site].log_prob(value) for site, value in values.items()) + 7 * stats.norm.logpdf(0)
    found = np.trapezoid(np.exp(jax.jit(jax.vmap(density))(grid) - constant), grid)
    assert found == pytest.approx(
        np.trapezoid(stats.laplace.pdf(grid) * stats.norm.pdf(2.5, 0.8 * grid, 0.6), grid), rel=1e-4
    )


def test_the_model_runs_in_a_users_own_sampler_in_float32():
    x = bf.simulate(bf.Params([0.4], [[0]]), 100).x.values * 30

    def larger():
        centre = numpyro.sample("centre", dist.Uniform(0.2, 0.6))
        return bf.model(x, lags=0, priors={"order": dist.Normal(centre, 0.1)}, likelihood="spectral")

    mcmc = MCMC(NUTS(larger), num_warmup=100, num_samples=100, progress_bar=False)
    mcmc.run(jax.random.PRNGKey(0))
    draws = mcmc.get_samples()
    assert draws["alpha"].mean() == pytest.approx(0.4, abs=0.15) and draws["sigma1"].mean() ** 0.5 == pytest.approx(
        30, rel=0.2
    )
    simulated = Predictive(bf.model, draws)(jax.random.PRNGKey(1), x, lags=0, observe=False)["x"]
    assert simulated.shape == (100, 100, 1) and simulated.std() == pytest.approx(x.std(), rel=0.5)


def test_a_short_warm_up_still_finds_a_step_that_moves(data):
    def stats(**options):
        return bf.fit(data, method=bf.NUTS(chains=2, warmup=60, draws=100, **options), **MODEL).idata.sample_stats

    usual, careful = stats(), stats(target_accept=0.97)
    assert (usual["acceptance_rate"].mean("draw") > 0.6).all() and (usual["step_size"].std("draw") < 1e-12).all()
    assert careful["step_size"].mean() < usual["step_size"].mean()


def test_idata_is_labelled_and_works_with_arviz(posterior, data):
    az, idata = arviz(), posterior.idata
    assert list(idata.posterior["A11"].dims) == ["chain", "draw", "target", "source"]
    assert idata.posterior["alpha"].node.values.tolist() == ["C3", "C4", "z0"]
    assert idata.posterior["z"].shape == idata.posterior["u"].shape == (2, 100, 150, 1)
    assert "A11[C3, C4]" in az.summary(idata, var_names=["alpha", "A11"]).index
    assert float(az.rhat(idata, var_names=["A11"])["A11"].max()) < 1.2
    assert "elpd_loo" in str(az.loo(idata))
    assert az.plot_trace(idata, var_names=["alpha"]) is not None
    before, after = (group["alpha"].std(["chain", "draw"]).values[:2] for group in (idata.prior, idata.posterior))
    np.testing.assert_allclose(before, stats.truncnorm(-2.2, 3.8, 0.6, 0.5).std(), rtol=0.1)
    assert (after > 0.02).all() and (after < 0.75 * before).all()
    assert idata.sample_stats["diverging"].mean() < 0.03
    assert idata.sample_stats["diverging"].mean() == posterior.diagnose().table.value["divergences"]
    np.testing.assert_array_equal(idata.observed_data["x"], data[3:])
    errors = idata.posterior_predictive["x"] - idata.observed_data["x"]
    np.testing.assert_allclose(errors.mean(["chain", "draw", "time"]) / data.std().values, 0, atol=0.1)


def test_idata_has_the_groups_of_the_prior(posterior):
    az, idata = arviz(), posterior.idata
    orders = idata.posterior["alpha"].values[..., :2]
    assert np.ptp(idata.log_prior["order"].values - stats.norm.logpdf(orders, 0.6, 0.5).sum(-1)) < 1e-9
    simulated = idata.prior_predictive["x"]
    assert simulated.shape[2:] == idata.observed_data["x"].shape and 20 < simulated.sizes["draw"] <= 200
    spread = simulated.std("time").median(["chain", "draw"]) / idata.observed_data["x"].std("time")
    assert np.isfinite(simulated).all() and (abs(np.log(spread)) < 1.5).all()
    assert (idata.sample_stats["n_steps"] < 2 ** idata.sample_stats["tree_depth"]).all()
    assert (idata.sample_stats["n_steps"] >= 2 ** (idata.sample_stats["tree_depth"] - 1)).all()
    if not az.__version__.startswith("0."):
        assert np.isfinite(az.psense_summary(idata, var_names=["alpha"])["prior"]).all()


def test_a_fits_own_idata_comes_back_as_the_same_fit_whatever_the_order_of_the_channels(posterior, data):
    again = from_draws(posterior.idata, data[["C4", "C3"]])
    for name in ("alpha", "A11", "sigma1"):
        ours, theirs = (fit.posterior["posterior"][name] for fit in (again, posterior))
        xr.testing.assert_allclose(ours.reindex_like(theirs), theirs)
    expected = posterior.forecast(3)["mean"]
    np.testing.assert_allclose(again.forecast(3)["mean"].sel(channel=["C3", "C4"]), expected, rtol=0.02)


def test_likelihood_terms_are_one_step_densities_in_the_datas_units(posterior, data):
    """Far from the start, where the warm-up has been forgotten, they are the increments of the dense likelihood."""
    params, u = posterior.param_draws()[7], posterior.idata.posterior["u"].values[0, 7]
    x = data.to_numpy()
    expected = dense_log_likelihood(params, x, u) - dense_log_likelihood(params, x[:140], u[:140])
    terms = posterior.idata.log_likelihood["x"].isel(chain=0, draw=7)
    assert terms.time.values.tolist() == list(range(3, 150))
    assert terms.sel(time=slice(140, None)).sum() == pytest.approx(expected, abs=0.05)


def test_latent_draws_follow_the_exact_smoother(posterior, data):
    drawn, scores = posterior.posterior["posterior"].to_dataset().stack(one=["chain", "draw"]), []
    for index, params in list(enumerate(posterior.param_draws()))[::5]:
        exact = bf.estimate_states(params, data, drawn["u"].isel(one=index).values)
        scores.append(((drawn["z"].isel(one=index).values - exact.z.values) / exact.z_sd.values)[10:, 0])
    assert np.std(scores) == pytest.approx(1, abs=0.07) and np.std(np.array(scores)[:, -1]) == pytest.approx(1, abs=0.4)


def test_a_short_run_fails_its_checks_and_says_what_to_do(posterior):
    diagnosis = posterior.diagnose()
    assert not posterior.converged and not diagnosis.ok and "ESS" in posterior.message
    assert {"R-hat", "ESS", "divergences", "energy", "prior", "stability"} <= set(diagnosis.table.index)
    assert "Sample longer" in repr(diagnosis) and "A21" in diagnosis.table.finding["prior"]


def test_forecasts_mix_the_draws(posterior):
    parts = [replace(posterior, posterior=None, params=params).forecast(5) for params in posterior.param_draws(50)]
    means, sds = (np.array([part[name] for part in parts]) for name in ("mean", "sd"))
    found = posterior.forecast(5)
    np.testing.assert_allclose(found["mean"], means.mean(0))
    np.testing.assert_allclose(stats.norm.cdf(found.upper, means, sds).mean(0), 0.95, atol=1e-6)


def test_a_posterior_saves_whole_and_repeats_with_its_seed(posterior, data, tmp_path):
    posterior.save(tmp_path / "fit.nc")
    loaded = bf.load(tmp_path / "fit.nc")
    xr.testing.assert_identical(loaded.posterior, posterior.posterior)
    assert repr(loaded.diagnose()) == repr(posterior.diagnose()) and not loaded.converged
    with pytest.warns(bf.ConvergenceWarning, match="Failed its diagnostics"):
        assert bf.fit(data, method=bf.NUTS(chains=2, warmup=150, draws=100), **MODEL).params == posterior.params


def test_loo_pit_of_the_right_model_is_flat(posterior):
    az = arviz()
    found = az.loo_pit(posterior.idata, y="x") if az.__version__.startswith("0.") else az.loo_pit(posterior.idata)["x"]
    assert stats.kstest(np.ravel(found), "uniform").pvalue > 0.001


def test_laplace_has_the_widths_of_nuts_and_is_a_whole_posterior(posterior, data, tmp_path):
    fit = bf.fit(data, method=bf.Laplace(draws=200), **MODEL)
    widths = [one.idata.posterior["A11"].std(["chain", "draw"]) for one in (fit, posterior)]
    np.testing.assert_allclose(*widths, rtol=0.4)
    assert fit.idata.posterior["z"].shape == (1, 200, 150, 1) and "elpd_loo" in str(arviz().loo(fit.idata))
    fit.save(tmp_path / "fit.nc")
    xr.testing.assert_allclose(bf.load(tmp_path / "fit.nc").forecast(3), fit.forecast(3))


@pytest.mark.parametrize(("widths", "passes"), [([0.9, 1.0, 1.2], True), ([1.4, 1.5, 1.6], False), ([1, 1, 3], False)])
def test_an_approximation_of_the_wrong_width_fails_its_check(widths, passes):
    assert posterior_checks.width_check(np.array(widths), "").passed == passes


def test_prior_predictive_draws_of_a_long_series_are_finite():
    x = np.random.default_rng(0).standard_normal((1500, 1))
    assert abs(Predictive(bf.model, num_samples=20)(jax.random.PRNGKey(0), x, observe=False)["x"]).max() < 1e6


@pytest.mark.parametrize("method", ["map", bf.SVI(steps=1500, draws=200)])
def test_map_and_svi_agree_with_nuts(posterior, data, method):
    fit, drawn = bf.fit(data, method=method, **MODEL), posterior.idata.posterior
    for name in ("alpha", "A11"):
        assert (
            abs(getattr(fit.params, name) - drawn[name].mean(["chain", "draw"]))
            < 2 * drawn[name].std(["chain", "draw"])
        ).all()
    assert fit.converged if method == "map" else {"ELBO", "Pareto k"} <= set(fit.diagnose().table.index)


def test_the_exact_likelihood_has_its_own_mode_near_the_spectral_one(posterior, data):
    spectral, exact = (
        bf.fit(data, method=bf.MAP(likelihood=name, tol=1e-3), **MODEL) for name in ("spectral", "exact")
    )
    assert exact.converged and exact.settings["options"]["likelihood"] == "exact"
    assert len(exact.objective) > len(spectral.objective)
    assert 1e-3 < abs(exact.objective[-1] - spectral.objective[-1]) < 3
    for name in ("alpha", "A11"):
        sd = posterior.idata.posterior[name].std(["chain", "draw"])
        assert (abs(getattr(exact.params, name) - getattr(spectral.params, name)) < 0.5 * sd).all()


@pytest.mark.parametrize("curvature", ["measured", "information", "kronecker"])
def test_each_of_laplaces_curvatures_gives_the_errors_of_least_squares(curvature, monkeypatch):
    if curvature != "measured":
        monkeypatch.setattr(quadratic, "MOST_MEASURED", 0)
    if curvature == "kronecker":
        monkeypatch.setattr(gaussian, "MOST_DENSE", 0)
    truth = bf.Params([0, 0], [[0.6, 0.3], [-0.3, 0.5]], sigma1=[[1, 0.6], [0.6, 4]])
    x = bf.simulate(truth, 3000).x.values
    fit = bf.fit(x, alpha=0, method=bf.Laplace(draws=1000, restarts=0))
    errors = np.sqrt(np.outer(np.diag(truth.sigma1), np.diag(np.linalg.inv(x.T @ x))))
    drawn = fit.posterior["posterior"]["A11"].values[0]
    assert fit.converged and (abs(drawn.mean(0) - np.linalg.lstsq(x[:-1], x[1:])[0].T) < 0.5 * errors).all()
    np.testing.assert_allclose(drawn.std(0), errors, rtol=0.12)


def test_refine_is_chosen_by_size_unless_it_is_given(data):
    small, large = (make_problem(as_recording(x)) for x in (data, np.random.default_rng(0).random((3000, 2))))
    for kind in (bf.Laplace, bf.SVI):
        assert [resolved(kind(), problem).refine for problem in (small, large)] == [True, False]
        assert resolved(kind(refine=False), small).refine is False


def test_the_model_survives_arvizs_lazy_import_of_numpyro(monkeypatch):
    """After `import arviz` 1.3, `import numpyro.distributions` leaves the package without this attribute."""
    monkeypatch.delattr(dist, "distribution")
    x = np.random.default_rng(0).standard_normal((50, 2))
    for likelihood, site, kind in (("spectral", "likelihood", dist.Unit), ("exact", "x", FractionalSeries)):
        keywords = {"likelihood": likelihood, "n_inputs": 1}
        run = numpyro.handlers.trace(numpyro.handlers.seed(bf.model, 0))
        jax.eval_shape(lambda run=run, keywords=keywords: run(x, **keywords))
        assert isinstance(run.trace[site]["fn"], kind)


def test_missing_values_trials_known_inputs_and_a_users_prior_reach_the_posterior():
    truth, v = bf.Params([0.4], [[0]], C=[2.0]), np.random.default_rng(0).standard_normal((300, 1))
    trials = [bf.simulate(truth, 150, seed=i, known_inputs=part).x.values for i, part in enumerate(np.split(v, 2))]
    trials[0][20:24] = trials[1][::9] = np.nan
    keywords = {"lags": 0, "known_inputs": np.split(v, 2), "priors": {"order": dist.Uniform(0.0, 0.5)}}
    fit = bf.fit(trials, method=bf.SVI(guide="meanfield", steps=1000, draws=200), **keywords)
    assert fit.idata.posterior["alpha"].max() < 0.5 and fit.params.C.item() == pytest.approx(2, abs=0.2)
    assert fit.params.sigma1.item() == pytest.approx(1, abs=0.25)
    assert fit.idata.log_likelihood["x"].sizes["time"] == 294 - 4 - 16
    assert np.isfinite(fit.impute().upper).all()


@pytest.mark.parametrize(
    ("priors", "cause"),
    [
        ({"typo": dist.Normal()}, "no site 'typo'"),
        ({"order": 0.5}, "distribution"),
        ({"order": dist.Normal(np.zeros(5))}, "shape"),
    ],
)
def test_bad_priors_are_refused_by_name(data, priors, cause):
    with pytest.raises(bf.OptionError, match=cause):
        bf.fit(data, method="map", priors=priors)


def scrambled(seed, count=200):
    base, rng = system_of(random_params(seed, n=4, m=3, p=2)), np.random.default_rng(seed)
    systems, inputs, u = [], [], rng.laplace(size=(1, 9, 2))
    for _ in range(count):
        nodes, mix = np.eye(7), np.eye(2)[rng.permutation(2)] * rng.choice([-1, 1], 2)
        nodes[4:, 4:] = np.eye(3)[rng.permutation(3)] * rng.choice([-1, 1], 3)
        systems.append(base._replace(alpha=abs(nodes) @ base.alpha, A=nodes @ base.A @ nodes.T, B=nodes @ base.B @ mix))
        inputs.append(u @ mix)
    return System(*map(np.array, zip(*systems, strict=True))), np.array(inputs)


@pytest.mark.parametrize("seed", range(3))
def test_alignment_undoes_signs_and_swaps_but_not_a_stuck_chain(seed):
    draws, u = scrambled(seed)
    structure = make_structure(4, 0, n_latent=3, n_inputs=2)
    aligned, aligned_u = align(draws, u, structure, {})
    assert max(np.ptp(leaf, axis=0).max() for leaf in (aligned.alpha, aligned.A, aligned.B, aligned_u)) < 1e-12

    draws.A[100:, 0, 4:] *= -1  # one row alone is no symmetry
    loadings = align(draws, u, structure, {})[0].A[:, :4, 4:].reshape(2, 100, -1)
    loadings += 0.01 * np.random.default_rng(0).standard_normal(loadings.shape)
    assert not posterior_checks.mixing_checks(posterior_checks.Columns(np.arange(12), loadings), "")[0].passed


def test_alignment_respects_fixed_orders_and_lopsided_priors():
    draws, u = scrambled(0)
    structure = make_structure(4, 0, n_latent=3, n_inputs=2, latent_alpha=[0.3, 0.6, 0.9])
    np.testing.assert_array_equal(align(draws, u, structure, {"loading": dist.Normal(1.0)})[0].A, draws.A)


@pytest.mark.parametrize("k", [0.2, 0.9])
def test_pareto_k_is_the_tail_index(k):
    assert pareto_k(k * np.random.default_rng(0).exponential(size=100_000)) == pytest.approx(k, abs=0.15)


@float64
def test_an_unseen_latent_random_walk_gives_the_spectral_likelihood_no_spike():
    x = np.random.default_rng(0).standard_normal((100, 1))
    batch, none = pack([x], [x[:, :0]], 3), np.zeros((1, 112, 0))

    @jax.jit
    def found(system):
        return integrate(system, residual(system, batch, None), batch.weight, None, np.zeros(0), none).log_likelihood

    for order, own in [(1.0, 0.0), (1.0, -0.01), (0.6, 0.027), (0.6, -0.2)]:
        params = bf.Params([0, order], np.diag([0, own]), n_latent=1)
        assert found(system_of(params)) == pytest.approx(stats.norm.logpdf(x[3:]).sum(), abs=1)
