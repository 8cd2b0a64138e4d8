"""The NumPyro model, on centred and scaled trials. `bayesfrac.model` is this with the data handling in front."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from jax.scipy.special import erf

from bayesfrac.dynamics import kalman
from bayesfrac.dynamics.circular import integrate
from bayesfrac.dynamics.fractional import advance, delay
from bayesfrac.dynamics.kalman import Layout, Row, Step
from bayesfrac.dynamics.precision import Array
from bayesfrac.dynamics.priors import Priors, assemble
from bayesfrac.dynamics.structure import Structure
from bayesfrac.dynamics.system import Batch, System, residual

LOCAL_SITES = ("u", "u_white", "x_missing")
"""Sites with a value for each time step, or each missing value."""
_WARP_REACH = 0.5


class Observed(NamedTuple):
    batch: Batch  # with a first guess in the gaps
    gaps: Array  # (gap,) where in the flattened batch.x values are missing
    gappy: Array  # (channel,) the channels that have gaps


class Trace(NamedTuple):
    """What one run of the model made."""

    system: System
    u: Array  # (trial, time, p). Row t drives step t + 1
    x: Array  # (trial, time, n) with its gaps filled, or NaN there if they were integrated out


def sample_system(structure: Structure, priors: Priors) -> System:
    """Orders, coupling, input matrices and noise from their priors."""
    return assemble(structure, {site: numpyro.sample(site, prior) for site, prior in priors.items() if site != "u"})


def sample_inputs(structure: Structure, priors: Priors, shape: tuple[int, ...]) -> Array:
    if not structure.p:
        return jnp.zeros((*shape, 0))
    return numpyro.sample("u", priors["u"].expand([*shape, structure.p]).to_event())


def exact_model(structure: Structure, priors: Priors, data: Observed) -> Trace:
    """The model as it is written: draw the parameters and u, then score x with z and the gaps integrated out."""
    system = sample_system(structure, priors)
    u = sample_inputs(structure, priors, data.batch.weight.shape)
    numpyro.factor("likelihood", filter_trials(system, structure.memory, data, u).log_likelihood.sum())
    return Trace(system, u, _with_gaps(data))


def spectral_model(structure: Structure, priors: Priors, data: Observed, averaged: bool = False) -> Trace:
    """The same model in a form that is quick to evaluate and easy to sample.

    p(u) p(x | u) = p_G(x) p_G(u | x) p(u) / p_G(u), where G is the model whose inputs are Gaussian with the same
    variance. Writing u as white noise shaped into p_G(u | x) leaves only the last ratio to tie it to the parameters.

    With `averaged`, that ratio's log is averaged over p_G(u | x) about u. The largest such density over `u_white` is
    a variational lower bound with u integrated out, which does not degenerate as the joint mode over u and B does.
    """
    system, batch = sample_system(structure, priors), data.batch
    if data.gaps.size:
        shift = numpyro.sample("x_missing", dist.Normal().expand(data.gaps.shape).to_event().mask(False))
        batch = batch._replace(x=jnp.ravel(batch.x).at[data.gaps].add(shift).reshape(batch.x.shape))
    white = jnp.zeros((*batch.weight.shape, structure.p))
    variance = jnp.full(structure.p, input_variance(priors))
    if structure.p:
        white = numpyro.sample("u_white", dist.Normal().expand(white.shape).to_event())

    errors = residual(system, batch, structure.memory)
    gaussian = integrate(system, errors, batch.weight, structure.memory, variance, white)
    numpyro.factor("likelihood", gaussian.log_likelihood)
    u, weight = gaussian.u, batch.weight[..., None]
    if isinstance(priors.get("u"), dist.Laplace) and not averaged:
        shift, log_slope = _unkink(priors["u"], u, gaussian.u_variance)
        u = u + shift * weight
        numpyro.factor("input_warp", (log_slope * weight).sum() - gaussian.surprise(shift * weight))
    if structure.p:
        spread = gaussian.u_variance if averaged else 0.0
        log_prior = _mean_log_prob(priors["u"], u, spread) if averaged else priors["u"].log_prob(u)
        ratio = log_prior + 0.5 * ((u**2 + spread) / variance + jnp.log(2 * np.pi * variance))
        numpyro.factor("input_tails", (ratio * weight).sum())
    return Trace(system, advance(jnp.where(weight > 0, u, jnp.sqrt(variance) * white)), batch.x)


def exact_averaged_model(structure: Structure, priors: Priors, data: Observed) -> Trace:
    """`spectral_model(averaged=True)` with p_G(x) from the exact filter."""
    with numpyro.handlers.block(hide=["likelihood"]):
        trace = spectral_model(structure, priors, data, averaged=True)
    input_cov = input_variance(priors) * jnp.eye(structure.p)
    numpyro.factor(
        "likelihood", filter_trials(trace.system, structure.memory, data, 0 * trace.u, input_cov).log_likelihood.sum()
    )
    return trace


@partial(jax.jit, static_argnames=("memory", "budget"))
def filter_trials(
    system: System, memory: int | None, data: Observed, u: Array, input_cov: Array | None = None, budget: float = np.inf
) -> Step:
    """The exact filter's steps (trial, time, ...), with no likelihood in the warm-up or the padding."""
    tracked = jnp.concatenate([data.gappy, np.arange(system.n, system.n + system.m)])
    layout = Layout.within(budget if data.gappy.size else np.inf, memory, system.lags, len(tracked))
    model, weight = kalman.make_filter(system, system.noise(input_cov), tracked, layout), data.batch.weight
    rest = jax.tree.map(jnp.asarray, kalman.at_rest(system.n, layout))
    rows = Row(_with_gaps(data), delay(u @ system.B.T + data.batch.known @ system.C.T), jnp.cumsum(weight, 1) == 0)
    steps = jax.lax.map(lambda trial: jax.lax.scan(lambda *now: kalman.step(model, layout, *now), rest, trial)[1], rows)
    return steps._replace(log_likelihood=jnp.where(weight > 0, steps.log_likelihood, 0.0))


def input_variance(priors: Priors) -> Array:
    """The mean square of an input under its prior, or that of the default prior where it has none."""
    try:
        square = priors["u"].variance + priors["u"].mean ** 2
    except (KeyError, NotImplementedError):
        return 2.0
    return jnp.where(jnp.isfinite(square), square, 2.0)


def _with_gaps(data: Observed) -> Array:
    return jnp.ravel(data.batch.x).at[data.gaps].set(jnp.nan).reshape(data.batch.x.shape)


def _unkink(prior: dist.Laplace, u: Array, variance: Array) -> tuple[Array, Array]:
    """A small change of variable (its shift and log slope) whose Jacobian cancels the kink of the Laplace density.

    The posterior is the same. Without it, every input that crosses the kink forces the sampler to take tiny steps.
    """
    reach, offset = _WARP_REACH * jnp.sqrt(variance), u - prior.loc
    depth, fade = reach / (reach + prior.scale), jnp.exp(-abs(offset) / reach)
    return -jnp.sign(offset) * depth * reach * (1 - fade), jnp.log1p(-depth * fade)


def _mean_log_prob(prior: dist.Distribution, mean: Array, variance: Array) -> Array:
    """E log prior(u) for u ~ N(mean, variance)."""
    if isinstance(prior, dist.Laplace):  # quadrature would keep the kink
        score = (mean - prior.loc) / jnp.sqrt(2 * variance)
        distance = jnp.sqrt(2 * variance) * (jnp.exp(-(score**2)) / np.sqrt(np.pi) + score * erf(score))
        return -distance / prior.scale - jnp.log(2 * prior.scale)
    nodes, weights = np.polynomial.hermite_e.hermegauss(16)
    return prior.log_prob(mean[..., None] + jnp.sqrt(variance)[:, None] * nodes) @ (weights / weights.sum())
