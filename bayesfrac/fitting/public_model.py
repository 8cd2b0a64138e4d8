"""The model as a NumPyro function, for your own `MCMC`, `SVI` and `Predictive`."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from numpy.typing import ArrayLike
from numpyro import handlers

from bayesfrac.base import checks
from bayesfrac.data.mean_terms import mean_over
from bayesfrac.data.packing import padded_length
from bayesfrac.data.recording import as_recording
from bayesfrac.data.scaling import Scaling
from bayesfrac.dynamics.coupling_prior import Shrinkage
from bayesfrac.dynamics.fractional import delay
from bayesfrac.dynamics.precision import Array
from bayesfrac.dynamics.priors import Priors, make_priors
from bayesfrac.dynamics.structure import Structure
from bayesfrac.dynamics.system import Batch, System, impulse_response, propagate
from bayesfrac.errors import OptionError
from bayesfrac.fitting.method_choice import check_combination
from bayesfrac.inference.em import empirical_shrinkage
from bayesfrac.inference.lags import choose_lags
from bayesfrac.inference.observing import observe as observed_data
from bayesfrac.inference.options import LIKELIHOODS
from bayesfrac.inference.problem import Problem, make_problem, make_structure
from bayesfrac.likelihood.observed import Observed
from bayesfrac.models.choice import choose_model
from bayesfrac.models.network import network, sample_inputs, sample_system

_CANDIDATES = 64
_LARGEST_RESPONSE = 1e3


class _Prepared(NamedTuple):
    structure: Structure
    observed: Observed
    scaling: Scaling
    length: int
    problem: Problem | None = None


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
    known_inputs: Any = None,
    priors: dict[str, dist.Distribution] | None = None,
    likelihood: str = "exact",
    standardize: bool = True,
    observe: bool = True,
) -> dict[str, Array]:
    """`D s[t] = A s[t-1] + B u[t-1] + e[t]`, with a Laplace prior on u and the latent states integrated out.

    The model keywords are those of `fit`. The parameters are recorded, in the data's units, at the deterministic
    sites `alpha`, `A11`, `A12`, `A21`, `A22`, `A_lags`, `B`, `C`, `sigma1` and `sensor_variance`, and returned by
    the same names. The inputs are at `u`, as (trial, time, input). It runs in the caller's precision; use 64
    bits for real data.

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
    preparing = {"band": band, "trend": trend, "period": period, "evoked": evoked}
    if standardize:
        prepared = _standardized(data, known_inputs, keywords | preparing)
    elif any(value is not None and value is not False for value in preparing.values()):
        raise OptionError("band, trend, period and evoked are part of preparing the data. Pass standardize=True.")
    elif sensor_noise and likelihood == "spectral":
        raise OptionError('With standardize=False, sensor_noise needs likelihood="exact".')
    else:
        prepared = _as_given(data, known_inputs, keywords)
    structure, observed, scaling, length, problem = prepared
    all_priors = make_priors(structure, priors, _shrinkage(problem) if observe else None)

    if not observe:
        system = _sample_bounded(structure, all_priors, length)
        x = _simulate(system, all_priors, prepared)
        numpyro.deterministic("x", x[0] if len(x) == 1 else x)
    elif likelihood == "exact":
        system = network(structure, all_priors, _unpadded(observed, length)).system
    else:
        system, u, _ = choose_model(likelihood, observed)(structure, all_priors, observed)
        if structure.p:
            numpyro.deterministic("u", u[:, :length])
    named = scaling.to_data_units(system).blocks()
    return {name: numpyro.deterministic(name, value) for name, value in named.items() if value.size}


def _standardized(data: Any, known_inputs: Any, keywords: dict[str, Any]) -> _Prepared:
    if isinstance(data, jax.core.Tracer):
        raise OptionError("Data that a larger model computes cannot be standardized. Pass standardize=False.")
    automatic = isinstance(keywords["lags"], str) and keywords["lags"] == "auto"
    if automatic:
        keywords = {**keywords, "lags": 1}
    problem = make_problem(as_recording(data, known_inputs), **keywords)
    if automatic:
        problem = problem.with_lags(choose_lags(problem))
    return _Prepared(problem.structure, observed_data(problem), problem.scaling, max(problem.lengths), problem)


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


def _sample_bounded(structure: Structure, priors: Priors, length: int) -> System:
    """The prior holds systems that explode. This takes the first of many draws whose response to a shock does not."""
    key = numpyro.prng_key()
    if key is None:  # every site has been given a value
        return sample_system(structure, priors)

    def draw(key: Array) -> System:
        return handlers.seed(sample_system, key)(structure, priors)

    def growth(key: Array) -> Array:
        with handlers.block():
            system = draw(key)
        shock = jnp.cos(jnp.arange(structure.nodes))[:, None]
        response = abs(impulse_response(system, shock, length, structure.memory))
        return jnp.nan_to_num(response.max() / (_LARGEST_RESPONSE + length), nan=jnp.inf)

    keys = jax.random.split(key, _CANDIDATES)
    return draw(keys[jnp.argmin(jnp.maximum(jax.vmap(growth)(keys), 1))])


def _simulate(system: System, priors: Priors, prepared: _Prepared) -> Array:
    """(trial, time, n) in the data's units."""
    structure, observed, scaling, length, problem = prepared
    shape = (len(observed.batch.x), length)
    u = sample_inputs(structure, priors, shape)
    white = numpyro.sample("shocks", dist.Normal().expand([*shape, structure.nodes]).to_event())
    drive = u @ system.B.T + observed.batch.known[:, :length] @ system.C.T
    shocks = white @ jnp.linalg.cholesky(system.noise()).T + delay(drive)
    x = jax.vmap(lambda one: propagate(system, one, structure.memory))(shocks)[..., : structure.n]
    if structure.sensor_noise:
        x += numpyro.sample("sensor_shocks", dist.Normal().expand(x.shape).to_event()) * system.sensor_variance**0.5
    x = x * scaling.scale + scaling.mean
    if problem is not None:
        recording = problem.recording
        varying = [mean_over(problem.mean_terms, trial, recording, length) for trial in recording.trials]
        x += np.array(varying)[..., problem.basis.kept]
    return x
