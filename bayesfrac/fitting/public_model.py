"""The model as a NumPyro function, for your own `MCMC`, `SVI` and `Predictive`."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from numpy.typing import ArrayLike
from numpyro import handlers

from bayesfrac.base import checks
from bayesfrac.base.phrases import listing
from bayesfrac.data.mean_terms import mean_over
from bayesfrac.data.packing import padded_length
from bayesfrac.data.recording import as_recording
from bayesfrac.data.scaling import Scaling
from bayesfrac.dynamics.coupling_prior import Shrinkage
from bayesfrac.dynamics.precision import Array
from bayesfrac.dynamics.priors import Priors, make_priors, sample_system
from bayesfrac.dynamics.rows import blank_system
from bayesfrac.dynamics.sites import SITES_OF, disassemble
from bayesfrac.dynamics.structure import Structure
from bayesfrac.dynamics.system import Batch, System, growth
from bayesfrac.errors import OptionError, StabilityWarning, warn
from bayesfrac.fitting.levels import level_offsets
from bayesfrac.fitting.method_choice import check_combination
from bayesfrac.inference.em import empirical_shrinkage
from bayesfrac.inference.lags import choose_lags
from bayesfrac.inference.observing import observe as observed_data
from bayesfrac.inference.options import LIKELIHOODS
from bayesfrac.inference.problem import Problem, checked_warmup, make_problem, make_structure
from bayesfrac.likelihood.observed import Observed
from bayesfrac.models.choice import choose_model
from bayesfrac.models.factor import factor
from bayesfrac.models.given import INTERVENED, Fixing, Given, given, shaped, when
from bayesfrac.models.network import sample_inputs, series_of

_CANDIDATES = 64
_ROUNDING = 1e-4
_EXPLODES = "Some simulations explode: with the values and priors given, no system was found that does not."


class _Prepared(NamedTuple):
    structure: Structure
    observed: Observed
    scaling: Scaling
    length: int
    problem: Problem | None = None
    offsets: np.ndarray | None = None


def model(
    data: Any,
    n_latent: int = 0,
    n_inputs: int = 0,
    *,
    alpha: ArrayLike | None = None,
    latent_alpha: ArrayLike | None = None,
    memory: int | None = None,
    lags: int = 1,
    noise: str = "full",
    feedback: bool = True,
    mask: ArrayLike | None = None,
    band: ArrayLike | None = None,
    sensor_noise: bool = False,
    trend: int | None = None,
    period: ArrayLike | None = None,
    evoked: bool = False,
    center: str = "all",
    warmup: int | None = None,
    known_inputs: Any = None,
    priors: dict[str, dist.Distribution] | None = None,
    likelihood: str = "exact",
    standardize: bool = True,
    observe: bool = True,
) -> dict[str, Array]:
    """`D s[t] = A s[t-1] + B u[t-1] + e[t]`, with a Laplace prior on u and the latent states integrated out.

    The model keywords are those of `fit`. The parameters are recorded, in the data's units, at the deterministic
    sites `alpha`, `A11`, `A12`, `A21`, `A22`, `A_lags`, `B`, `C`, `sigma1` and `sensor_variance`, and returned by
    the same names. The inputs are at `u`, as (trial, time, input). `Predictive`, `condition`, `do` and
    `substitute` can give a value to any of these, and to `z`. It runs in the caller's precision; use 64 bits for real
    data.

    Args:
        priors: Distributions by site name, replacing the defaults. They may depend on other random variables.
        likelihood: "exact" is a Kalman filter. "spectral" is many times faster and easier to sample, and approximate
            at each trial's ends; `fit` uses it.
        standardize: True takes anything that `fit` takes and prepares it as `fit` does. False takes one array
            (time, channel) as it is: of mean zero, on the priors' scale, and at rest before its first row. That
            array may be computed by a larger model.
        observe: False simulates data of the same shape at the site `x`, for `Predictive`, instead of scoring it. The
            parameters are then drawn from the part of the prior that does not explode.
    """
    checks.choice("likelihood", likelihood, LIKELIHOODS)
    if observe:
        check_combination(band, sensor_noise and likelihood == "spectral", n_inputs, likelihood)
    keywords = {"n_latent": n_latent, "n_inputs": n_inputs, "alpha": alpha, "latent_alpha": latent_alpha}
    keywords |= {"memory": memory, "lags": lags, "noise": noise, "feedback": feedback, "mask": mask}
    keywords |= {"sensor_noise": sensor_noise}
    preparing = {"band": band, "trend": trend, "period": period, "evoked": evoked, "warmup": warmup}
    if standardize:
        prepared = _standardized(data, known_inputs, keywords | preparing | {"center": center})
    elif center != "all" or any(value is not None and value is not False for value in preparing.values()):
        raise OptionError("band, trend, period, evoked, center and warmup prepare the data. Pass standardize=True.")
    elif sensor_noise and likelihood == "spectral":
        raise OptionError('With standardize=False, sensor_noise needs likelihood="exact".')
    else:
        prepared = _as_given(data, known_inputs, keywords)
    all_priors = make_priors(prepared.structure, priors, _shrinkage(prepared.problem))
    values = _given_values(prepared)
    fixed, doubled = _fixed_sites(values, prepared)
    if observe and likelihood == "spectral":
        with Fixing(fixed, scored=True):
            system = _score_spectrally(all_priors, prepared, values)
    else:
        draw = sample_system if observe else _bounded_sampler(prepared, all_priors, fixed)
        with Fixing(fixed, scored=observe):
            system = draw(prepared.structure, all_priors)
        _sample_series(system, all_priors, prepared, values.get("z"), observe)

    named = {name: value for name, value in prepared.scaling.to_data_units(system).blocks().items() if value.size}
    _check_obeyed(values, doubled, system, prepared.scaling)
    for name, value in named.items():
        numpyro.deterministic(name, value)
    return named


def _standardized(data: Any, known_inputs: Any, keywords: dict[str, Any]) -> _Prepared:
    if isinstance(data, jax.core.Tracer):
        raise OptionError("Data that a larger model computes cannot be standardized. Pass standardize=False.")
    automatic = isinstance(keywords["lags"], str) and keywords["lags"] == "auto"
    if automatic:
        keywords = {**keywords, "lags": 1}
    problem = make_problem(as_recording(data, known_inputs), **keywords)
    if automatic:
        problem = problem.with_lags(choose_lags(problem))
        checked_warmup(keywords["warmup"], problem.structure.lags)
    offsets = level_offsets(problem, keywords["center"], seed=0)
    problem = problem.less(offsets)
    return _Prepared(problem.structure, observed_data(problem), problem.scaling, max(problem.lengths), problem, offsets)


def _shrinkage(problem: Problem | None) -> Shrinkage | None:
    """As `fit` learns it. A band's takes a search for the mode, so here it keeps the fixed priors."""
    if problem is None or problem.bands or not problem.structure.lags:
        return None
    return empirical_shrinkage(problem)


def _as_given(data: Any, known_inputs: Any, keywords: dict[str, Any]) -> _Prepared:
    traced = isinstance(data, jax.core.Tracer)
    x = data if traced else np.asarray(data, float)
    if x.ndim not in (1, 2) or len(x) < 2:
        raise OptionError(f"With standardize=False, data must be an array (time, channel), not of shape {x.shape}.")
    x = x.reshape(len(x), -1)
    length, n = x.shape
    known = jnp.zeros((length, 0)) if known_inputs is None else jnp.asarray(known_inputs).reshape(length, -1)
    missing = np.zeros(x.shape, bool) if traced else np.isnan(x)

    def padded(series: Array) -> Array:
        return jnp.pad(series, ((0, padded_length(length) - length), (0, 0)))[None]

    batch = Batch(padded(jnp.where(missing, 0, x)), padded(known), padded(jnp.ones((length, 1)))[..., 0])
    k = known.shape[1]
    scaling = Scaling(np.zeros(n), np.ones(n), np.zeros(k), np.ones(k))
    observed = Observed(batch, np.flatnonzero(missing), np.flatnonzero(missing.any(0)))
    return _Prepared(make_structure(n, k, **keywords), observed, scaling, length)


def _unpadded(observed: Observed, length: int) -> Observed:
    trial, time, channel = np.unravel_index(observed.gaps, observed.batch.x.shape)
    batch = Batch(*(a[:, :length] for a in observed.batch))
    return observed._replace(batch=batch, gaps=np.ravel_multi_index((trial, time, channel), batch.x.shape))


def _given_values(prepared: _Prepared) -> dict[str, Given]:
    """What the handlers hold under the names of `fit.idata`."""
    structure = prepared.structure
    shapes = {name: value.shape for name, value in blank_system(structure).blocks().items()}
    shapes |= {"u": (structure.p,), "z": (structure.m,)}
    values = {name: found for name in shapes if (found := given(name)) is not None}
    if absent := [name for name in values if 0 in shapes[name]]:
        raise OptionError(
            f"A value was given for {listing(absent)}, which this model does not have. Pass the keywords of the fit, "
            "such as n_latent, n_inputs and lags."
        )
    return {
        name: Given(shaped(name, value, shapes[name]) if name in SITES_OF else value, how)
        for name, (value, how) in values.items()
    }


def _fixed_sites(values: dict[str, Given], prepared: _Prepared) -> tuple[dict[str, Given], dict[str, Given]]:
    """The sites that the given parameters decide; and by parameter, a value of one of its sites that overrules it."""
    if not set(values) & set(SITES_OF):
        return {}, {}
    sites = disassemble(prepared.structure, _scaled(values, blank_system(prepared.structure), prepared.scaling))
    fixed, doubled = {}, {}
    for name in (name for name in values if name in SITES_OF):
        for site in (site for site in SITES_OF[name] if site in sites):
            own = given(site)
            if own is not None and own.how >= values[name].how:
                doubled[name] = own
            else:
                fixed[site] = Given(sites[site], values[name].how)
    return fixed, doubled


def _scaled(values: dict[str, Given], system: System, scaling: Scaling) -> System:
    """The system with the given parameters, which are in the data's units, in place of its own."""
    blocks = {name: value for name, (value, _) in values.items() if name in SITES_OF}
    return scaling.to_model_units(scaling.to_data_units(system).with_blocks(blocks))


def _check_obeyed(values: dict[str, Given], doubled: dict[str, Given], system: System, scaling: Scaling) -> None:
    wanted, used = _scaled(values, system, scaling).blocks(), system.blocks()
    for name in (name for name in values if name in SITES_OF):
        differs = ~jnp.isclose(wanted[name], used[name], rtol=_ROUNDING, atol=_ROUNDING).all()
        if name not in doubled:
            when(differs, partial(_refuse, name))
        elif doubled[name].how == values[name].how:
            sites = " or ".join(SITES_OF[name])
            when(differs, partial(warn, f"{name} is not used: it disagrees with the value given for {sites}."))


def _refuse(name: str) -> None:
    raise OptionError(
        f"The value given for {name} is not one that this model can take. It may differ from what alpha, mask, lags, "
        "feedback or noise fix, or be no covariance."
    )


def _bounded_sampler(prepared: _Prepared, priors: Priors, fixed: dict[str, Given]) -> Callable[..., System]:
    """The prior holds systems that explode. This `sample_system` is seeded so that the response to a shock does not."""
    structure, length = prepared.structure, prepared.length
    own = {site: found.value for site in priors.sites if site not in fixed and (found := given(site)) is not None}
    key = numpyro.prng_key()
    if key is None:  # every site has been given a value
        return sample_system

    def growth_of(key: Array) -> Array:
        with handlers.block(), handlers.substitute(data=own), Fixing(fixed, scored=False):
            return growth(handlers.seed(sample_system, key)(structure, priors), length, structure.memory)

    all_given = set(priors.sites) <= {"u", *own, *fixed}
    keys = jax.random.split(key, 1 if all_given else _CANDIDATES)
    growths = jnp.maximum(jax.vmap(growth_of)(keys), 1)
    when(growths.min() > 1, partial(warn, _EXPLODES, StabilityWarning))
    return handlers.seed(sample_system, keys[growths.argmin()])


def _score_spectrally(priors: Priors, prepared: _Prepared, values: dict[str, Given]) -> System:
    unusable = ["z"] * ("z" in values) + ["u"] * ("u" in values and not given("u_white")) + ["x"] * bool(given("x"))
    if unusable:
        raise OptionError(f'likelihood="spectral" cannot take a value for {listing(unusable)}. Use "exact".')
    system, u, _ = choose_model("spectral", prepared.observed)(prepared.structure, priors, prepared.observed)
    if prepared.structure.p:
        numpyro.deterministic("u", u[:, : prepared.length])
    return system


def _sample_series(scaled: System, priors: Priors, prepared: _Prepared, z: Given | None, observe: bool) -> None:
    """The sites `u` and `x` of `network`, in the data's units. A lone trial has no axis of trials in x."""
    structure, observed, scaling, length = prepared[:4]
    data, system, n = _unpadded(observed, length), scaling.to_data_units(scaled), structure.n
    u = _by_trial("u", sample_inputs(structure, priors, data.batch.weight.shape), structure.p, prepared)
    drive = u @ system.B.T + (data.batch.known * scaling.known_scale) @ system.C.T
    if z is not None:
        states = _by_trial("z", z.value, structure.m, prepared)
        if observe and z.how != INTERVENED:
            factor("z_prior", _latent_density(scaled, states, drive[..., n:], data, structure.memory))
        drive = drive[..., :n] + states @ system.A[:n, n:].T
        system = system._replace(alpha=system.alpha[:n], A=system.A[:n, :n], sigma2=np.eye(0))

    missing = np.isin(np.arange(data.batch.x.size), data.gaps).reshape(data.batch.x.shape)
    mean = _mean(prepared)
    x = (data.batch.x + np.where(missing, np.nan, 0)) * scaling.scale + mean
    if given("x"):
        data = data._replace(gappy=None)  # they are read from the value that takes the data's place
    if len(x) == 1:
        x, mean, drive, data = x[0], mean[0], drive[0], data._replace(batch=Batch(*(one[0] for one in data.batch)))
    numpyro.sample("x", series_of(system, drive, data, structure.memory, mean), obs=x if observe else None)


def _latent_density(system: System, z: Array, drive: Array, data: Observed, memory: int | None) -> Array:
    """Of the latent nodes' own equations, given the channels."""
    n = system.n
    if data.gaps.size or system.has_sensor_noise:
        raise OptionError("With missing values or sensor_noise, the data cannot be scored given z. Leave z out.")
    own = System(system.alpha[n:], system.A[n:, n:], None, None, None, system.sigma2, np.eye(0), np.zeros(0))
    return series_of(own, drive + data.batch.x @ system.A[n:, :n].T, data, memory).log_prob(z).sum()


def _by_trial(name: str, series: Array, width: int, prepared: _Prepared) -> Array:
    """(trial, time, width), from that or from the trials end to end, as `fit.idata` has them."""
    lengths = [prepared.length] if prepared.problem is None else prepared.problem.lengths
    if np.ndim(series) != 2:
        return shaped(name, series, (len(lengths), prepared.length, width))
    trials = jnp.split(shaped(name, series, (sum(lengths), width)), np.cumsum(lengths)[:-1])
    return jnp.stack([jnp.pad(trial, ((0, prepared.length - len(trial)), (0, 0))) for trial in trials])


def _mean(prepared: _Prepared) -> np.ndarray:
    """(trial, time or 1, n)"""
    problem = prepared.problem
    if problem is None:
        return prepared.scaling.mean[None, None]
    recording = problem.recording
    varying = [mean_over(problem.mean_terms, trial, recording, prepared.length) for trial in recording.trials]
    levels = 0 if prepared.offsets is None else prepared.offsets[:, None] * prepared.scaling.scale
    return prepared.scaling.mean + levels + np.array(varying)[..., problem.basis.kept]
