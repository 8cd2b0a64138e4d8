"""The model in forms that are quick to evaluate and easy to sample."""

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from jax.scipy.special import erf

from bayesfrac.dynamics.fractional import advance
from bayesfrac.dynamics.precision import Array
from bayesfrac.dynamics.priors import Priors, sample_system
from bayesfrac.dynamics.slow_modes import slow_mode_cost
from bayesfrac.dynamics.structure import Structure
from bayesfrac.likelihood.circulant import Integrated
from bayesfrac.likelihood.observed import Observed
from bayesfrac.likelihood.time_domain import Circulant, Kalman
from bayesfrac.likelihood.whittle import Whittle
from bayesfrac.models.factor import factor
from bayesfrac.models.trace import Trace

_WARP_REACH = 0.5


def whittle_network(structure: Structure, priors: Priors, data: Observed) -> Trace:
    """`network` on a band or with sensor noise, by Whittle's likelihood."""
    assert data.periodogram is not None
    system = sample_system(structure, priors)
    factor("likelihood", Whittle(data.periodogram, structure.memory).log_density(system))
    below = jnp.asarray(priors.stable_below)
    cost = jax.lax.cond(below > 0, lambda: slow_mode_cost(system, structure.memory, below), lambda: 0.0)
    factor("slow_modes", -cost)
    return Trace(system, jnp.zeros((*data.batch.weight.shape, 0)), data.batch.x)


def circulant_network(structure: Structure, priors: Priors, data: Observed, bound: bool = False) -> Trace:
    """p(u) p(x | u) = p_G(x) p_G(u | x) p(u) / p_G(u), where G is the model with Gaussian inputs of the same variance.

    Writing u as white noise shaped into p_G(u | x) leaves only the last ratio to tie it to the parameters.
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

    circulant = Circulant(data._replace(batch=batch), jnp.zeros(white.shape), jnp.diag(variance), structure.memory)
    gaussian = circulant.integrate(system, white)
    factor("likelihood", gaussian.log_likelihood)
    weight = batch.weight[..., None]
    u = _true_tails(priors.sites["u"], gaussian, variance, weight, bound) if structure.p else gaussian.u
    return Trace(system, advance(jnp.where(weight > 0, u, jnp.sqrt(variance) * white)), batch.x)


def circulant_bound(structure: Structure, priors: Priors, data: Observed) -> Trace:
    """`circulant_network` with the log of its last ratio averaged over p_G(u | x) about u.

    The largest such density over `u_white` is an evidence lower bound with u integrated out, which does not degenerate
    as the joint mode over u and B does.
    """
    return circulant_network(structure, priors, data, bound=True)


def kalman_bound(structure: Structure, priors: Priors, data: Observed) -> Trace:
    """`circulant_bound` with p_G(x) from the exact filter."""
    with numpyro.handlers.block(hide=["likelihood"]):
        trace = circulant_bound(structure, priors, data)
    kalman = Kalman(data, jnp.zeros(trace.u.shape), priors.input_variance * jnp.eye(structure.p), structure.memory)
    factor("likelihood", kalman.log_density(trace.system))
    return trace


def _true_tails(prior: dist.Distribution, gaussian: Integrated, variance: Array, weight: Array, bound: bool) -> Array:
    """Score p(u) / p_G(u), and return u."""
    u = gaussian.u
    if isinstance(prior, dist.Laplace) and not bound:
        shift, log_slope = _unkink(prior, u, gaussian.u_variance)
        u = u + shift * weight
        factor("input_warp", (log_slope * weight).sum() - gaussian.shift_cost(shift * weight))
    spread = gaussian.u_variance if bound else 0.0
    log_prior = _mean_log_prob(prior, u, spread) if bound else prior.log_prob(u)
    log_gaussian = -0.5 * ((u**2 + spread) / variance + jnp.log(2 * np.pi * variance))
    factor("input_tails", ((log_prior - log_gaussian) * weight).sum())
    if bound:
        factor("elbo_gap", weight.sum() * elbo_gap(prior, spread, variance).sum())
    return u


def elbo_gap(prior: dist.Distribution, variance: Array, prior_variance: Array) -> Array:
    """How far the variational bound lies below the log-likelihood, on average, for an input of this posterior variance.

    The better the data fix an input, the more Gaussian its posterior and the tighter the bound. Left alone, that would
    reward a large B. The gap is exact for an input that the data do not see. Its fall from there is fitted to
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
