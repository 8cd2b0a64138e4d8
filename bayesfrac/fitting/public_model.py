"""The model as a NumPyro function, for your own `MCMC`, `SVI` and `Predictive`."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from numpy.typing import ArrayLike

from bayesfrac.base import checks
from bayesfrac.data.packing import padded_length
from bayesfrac.data.recording import as_recording
from bayesfrac.data.scaling import Scaling
from bayesfrac.dynamics.fractional import delay
from bayesfrac.dynamics.model import Observed, exact_model, sample_inputs, sample_system, spectral_model
from bayesfrac.dynamics.precision import Array
from bayesfrac.dynamics.priors import make_priors
from bayesfrac.dynamics.structure import Structure
from bayesfrac.dynamics.system import Batch, System, propagate
from bayesfrac.errors import OptionError
from bayesfrac.inference.em.autoregression import choose_lags
from bayesfrac.inference.options import LIKELIHOODS
from bayesfrac.inference.posterior.target import observe as observed_data
from bayesfrac.inference.problem import make_problem, make_structure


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
    known_inputs: Any = None,
    priors: dict[str, dist.Distribution] | None = None,
    likelihood: str = "exact",
    standardize: bool = True,
    observe: bool = True,
) -> dict[str, Array]:
    """`D s[t] = A s[t-1] + B u[t-1] + e[t]`, with a Laplace prior on u and the latent states integrated out.

    The model keywords are those of `fit`. The parameters are recorded, in the data's units, at the deterministic
    sites `alpha`, `A11`, `A12`, `A21`, `A22`, `A_lags`, `B`, `C` and `sigma1`, and returned by the same names. The
    inputs are at `u`, as (trial, time, input). It runs in the caller's precision; use 64 bits for real data.

    Args:
        priors: Distributions by site name, replacing the defaults. They may depend on other random variables.
        likelihood: "exact" is a Kalman filter. "spectral" is many times faster and easier to sample, and approximate
            at each trial's ends; `fit` uses it.
        standardize: True takes anything that `fit` takes and prepares it as `fit` does. False takes one array
            (time, channel) as it is: of mean zero, on the priors' scale, and at rest before its first row. That
            array may be computed by a larger model.
        observe: False simulates data of the same shape at the site `x`, for `Predictive`, instead of scoring it.
    """
    checks.choice("likelihood", likelihood, LIKELIHOODS)
    keywords = {"n_latent": n_latent, "n_inputs": n_inputs, "alpha": alpha, "latent_alpha": latent_alpha}
    keywords |= {"memory": memory, "lags": lags, "noise": noise, "feedback": feedback, "mask": mask}
    structure, observed, scaling, length = (_standardized if standardize else _as_given)(data, known_inputs, keywords)
    all_priors = make_priors(structure, priors)

    if not observe:
        system = sample_system(structure, all_priors)
        u = sample_inputs(structure, all_priors, (len(observed.batch.x), length))
        x = _simulate(system, structure, u, observed.batch.known[:, :length]) * scaling.scale + scaling.mean
        numpyro.deterministic("x", x[0] if len(x) == 1 else x)
    elif likelihood == "exact":
        system = exact_model(structure, all_priors, _unpadded(observed, length)).system
    else:
        system, u, _ = spectral_model(structure, all_priors, observed)
        if structure.p:
            numpyro.deterministic("u", u[:, :length])
    named = scaling.to_data_units(system).blocks()
    return {name: numpyro.deterministic(name, value) for name, value in named.items() if value.size}


def _standardized(data: Any, known_inputs: Any, keywords: dict[str, Any]) -> tuple[Structure, Observed, Scaling, int]:
    if isinstance(data, jax.core.Tracer):
        raise OptionError("Data that a larger model computes cannot be standardized. Pass standardize=False.")
    automatic = isinstance(keywords["lags"], str) and keywords["lags"] == "auto"
    with jax.ensure_compile_time_eval():
        problem = make_problem(
            as_recording(data, known_inputs), **{**keywords, "lags": 1 if automatic else keywords["lags"]}
        )
        problem = problem.with_lags(choose_lags(problem)) if automatic else problem
    return problem.structure, observed_data(problem), problem.scaling, max(problem.lengths)


def _as_given(data: Any, known_inputs: Any, keywords: dict[str, Any]) -> tuple[Structure, Observed, Scaling, int]:
    traced = isinstance(data, jax.core.Tracer)
    x = data if traced else np.asarray(data, float)
    if x.ndim not in (1, 2) or len(x) < 2:
        raise OptionError(f"With standardize=False, data must be an array (time, channel), not of shape {x.shape}.")
    x = x.reshape(len(x), -1)
    known = np.zeros((len(x), 0)) if known_inputs is None else jnp.asarray(known_inputs).reshape(len(x), -1)
    missing = np.zeros(x.shape, bool) if traced else np.isnan(x)
    columns = (jnp.where(missing, 0, x), known, np.ones(len(x)))
    batch = Batch(
        *(
            jnp.pad(jnp.asarray(a), [(0, padded_length(len(x)) - len(x))] + [(0, 0)] * (a.ndim - 1))[None]
            for a in columns
        )
    )
    n, k = x.shape[1], known.shape[1]
    scaling = Scaling(np.zeros(n), np.ones(n), np.zeros(k), np.ones(k))
    observed = Observed(batch, np.flatnonzero(missing), np.flatnonzero(missing.any(0)))
    return make_structure(n, k, **keywords), observed, scaling, len(x)


def _unpadded(observed: Observed, length: int) -> Observed:
    trial, time, channel = np.unravel_index(observed.gaps, observed.batch.x.shape)
    batch = Batch(*(a[:, :length] for a in observed.batch))
    return observed._replace(batch=batch, gaps=np.ravel_multi_index((trial, time, channel), batch.x.shape))


def _simulate(system: System, structure: Structure, u: Array, known: Array) -> Array:
    white = numpyro.sample("shocks", dist.Normal().expand([*u.shape[:2], structure.nodes]).to_event())
    shocks = white @ jnp.linalg.cholesky(system.noise()).T + delay(u @ system.B.T + known @ system.C.T)
    return jax.vmap(lambda one: propagate(system, one, structure.memory))(shocks)[..., : structure.n]
