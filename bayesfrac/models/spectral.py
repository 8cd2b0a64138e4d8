"""The model in forms that are quick to evaluate and easy to sample."""

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from jax.scipy.special import erf

from bayesfrac.dynamics.fractional import advance
from bayesfrac.dynamics.precision import Array
from bayesfrac.dynamics.priors import Priors
from bayesfrac.dynamics.slow_modes import slow_mode_cost
from bayesfrac.dynamics.structure import Structure
from bayesfrac.dynamics.system import residual
from bayesfrac.likelihood.circulant import Integrated, integrate
from bayesfrac.likelihood.observed import Observed, filter_trials
from bayesfrac.likelihood.whittle import whittle_log_likelihood
from bayesfrac.models.network import Trace, sample_system

LOCAL_SITES = ("u", "u_white", "x_missing")
"""Sites with a value for each time step, or each missing value."""
_WARP_REACH = 0.5


def quick_network(structure: Structure, priors: Priors, data: Observed, averaged: bool = False) -> Trace:
    """`network` with no loop over time. See `circular_network` for `averaged`."""
    if data.periodogram is None:
        return circular_network(structure, priors, data, averaged)
    system = sample_system(structure, priors)
    numpyro.factor("likelihood", whittle_log_likelihood(system, structure.memory, data.periodogram))
    below = jnp.asarray(priors.stable_below)
    cost = jax.lax.cond(below > 0, lambda: slow_mode_cost(system, structure.memory, below), lambda: 0.0)
    numpyro.factor("slow_modes", -cost)
    return Trace(system, jnp.zeros((*data.batch.weight.shape, 0)), data.batch.x)


def circular_network(structure: Structure, priors: Priors, data: Observed, averaged: bool = False) -> Trace:
    """p(u) p(x | u) = p_G(x) p_G(u | x) p(u) / p_G(u), where G is the model with Gaussian inputs of the same variance.

    Writing u as white noise shaped into p_G(u | x) leaves only the last ratio to tie it to the parameters.

    With `averaged`, that ratio's log is averaged over p_G(u | x) about u. The largest such density over `u_white` is
    a variational lower bound with u integrated out, which does not degenerate as the joint mode over u and B does.
    """
    system = sample_system(structure, priors)
    batch = data.batch
    if data.gaps.size:
        shift = numpyro.sample("x_missing", dist.Normal().expand(data.gaps.shape).to_event().mask(False))
        batch = batch._replace(x=jnp.ravel(batch.x).at[data.gaps].add(shift).reshape(batch.x.shape))
    white = jnp.zeros((*batch.weight.shape, structure.p))
    variance = jnp.full(structure.p, priors.input_variance)
    if structure.p:
        white = numpyro.sample("u_white", dist.Normal().expand(white.shape).to_event())

    errors = residual(system, batch, structure.memory)
    gaussian = integrate(system, errors, batch.weight, structure.memory, variance, white)
    numpyro.factor("likelihood", gaussian.log_likelihood)
    weight = batch.weight[..., None]
    u = _true_tails(priors.sites["u"], gaussian, variance, weight, averaged) if structure.p else gaussian.u
    return Trace(system, advance(jnp.where(weight > 0, u, jnp.sqrt(variance) * white)), batch.x)


def exact_averaged_network(structure: Structure, priors: Priors, data: Observed) -> Trace:
    """`quick_network(averaged=True)` with p_G(x) from the exact filter."""
    with numpyro.handlers.block(hide=["likelihood"]):
        trace = quick_network(structure, priors, data, averaged=True)
    steps = filter_trials(
        trace.system, structure.memory, data, 0 * trace.u, priors.input_variance * jnp.eye(structure.p)
    )
    numpyro.factor("likelihood", steps.log_likelihood.sum())
    return trace


def _true_tails(
    prior: dist.Distribution, gaussian: Integrated, variance: Array, weight: Array, averaged: bool
) -> Array:
    """Score p(u) / p_G(u), and return u."""
    u = gaussian.u
    if isinstance(prior, dist.Laplace) and not averaged:
        shift, log_slope = _unkink(prior, u, gaussian.u_variance)
        u = u + shift * weight
        numpyro.factor("input_warp", (log_slope * weight).sum() - gaussian.surprise(shift * weight))
    spread = gaussian.u_variance if averaged else 0.0
    log_prior = _mean_log_prob(prior, u, spread) if averaged else prior.log_prob(u)
    log_gaussian = -0.5 * ((u**2 + spread) / variance + jnp.log(2 * np.pi * variance))
    numpyro.factor("input_tails", ((log_prior - log_gaussian) * weight).sum())
    if averaged:
        numpyro.factor("input_slack", weight.sum() * expected_slack(prior, spread, variance).sum())
    return u


def expected_slack(prior: dist.Distribution, variance: Array, prior_variance: Array) -> Array:
    """How far the variational bound lies below the log-likelihood, on average, for an input of this posterior variance.

    The better the data fix an input, the more Gaussian its posterior and the tighter the bound. Left alone, that would
    reward a large B. The slack is exact for an input that the data do not see. Its fall from there is fitted to
    quadrature for the Laplace prior, and is right to 2% of that.
    """
    centre = jnp.zeros_like(variance) + getattr(prior, "loc", 0.0)
    unseen = -_mean_log_prob(prior, centre, prior_variance) - (1 + jnp.log(2 * np.pi * prior_variance)) / 2
    share = variance / prior_variance
    return unseen * (6.09 * share**1.5 - 6.2 * share**2 + 1.11 * share**3)


def _unkink(prior: dist.Laplace, u: Array, variance: Array) -> tuple[Array, Array]:
    """A small change of variable (its shift and log slope) whose Jacobian cancels the kink of the Laplace density.

    The posterior is the same. Without it, every input that crosses the kink forces the sampler to take tiny steps.
    """
    reach = _WARP_REACH * jnp.sqrt(variance)
    offset = u - prior.loc
    depth = reach / (reach + prior.scale)
    fade = jnp.exp(-abs(offset) / reach)
    return -jnp.sign(offset) * depth * reach * (1 - fade), jnp.log1p(-depth * fade)


def _mean_log_prob(prior: dist.Distribution, mean: Array, variance: Array) -> Array:
    """E log prior(u) for u ~ N(mean, variance)."""
    if isinstance(prior, dist.Laplace):  # quadrature would keep the kink
        score = (mean - prior.loc) / jnp.sqrt(2 * variance)
        distance = jnp.sqrt(2 * variance) * (jnp.exp(-(score**2)) / np.sqrt(np.pi) + score * erf(score))
        return -distance / prior.scale - jnp.log(2 * prior.scale)
    nodes, weights = np.polynomial.hermite_e.hermegauss(16)
    return prior.log_prob(mean[..., None] + jnp.sqrt(variance)[:, None] * nodes) @ (weights / weights.sum())
