"""SVI with a Gaussian guide, optimised in whitened coordinates.

With `refine` the bound is Burda's importance-weighted one, and a draw is chosen among candidates by weight.
That rewards a guide for covering the tails. The bound's particles share their local values, which would swamp
the weights.
"""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
from numpyro.infer import SVI as Optimiser
from numpyro.infer import Trace_ELBO

from bayesfrac.base.progress import progress_bar
from bayesfrac.dynamics.compiling import compiled
from bayesfrac.dynamics.precision import Array, to_numpy
from bayesfrac.inference.options import SVI
from bayesfrac.inference.posterior.reparameterisation import Reparameterised
from bayesfrac.inference.posterior.target import evaluate_all
from bayesfrac.models.factor import factor

_CHUNK = 100
_LARGEST_LEARNED_CORRELATION = 100
"""With more parameters, one-sample gradients are too noisy to learn correlations; those at the mode are kept."""
_FINAL_RATE = 0.03
_IMPORTANCE_DRAWS = 1000
_PARTICLES, _CANDIDATES = 4, 7


class Approximation(NamedTuple):
    vectors: np.ndarray  # (1, draw, size)
    elbo: np.ndarray  # (step,)
    log_ratios: np.ndarray  # (draw,) log p - log q, up to a constant
    widths: np.ndarray
    """For each order and link, the width that the curvature at the mode gives, over the guide's."""


def run_svi(space: Reparameterised, options: SVI, seed: int, progress: bool | None) -> Approximation:
    rng = np.random.default_rng([seed, 3])
    with progress_bar(progress, options.steps, "SVI", "step") as bar:
        state, elbo = _start(space, options, jax.random.PRNGKey(rng.integers(2**31))), []
        for done in range(0, options.steps, _CHUNK):
            count = min(_CHUNK, options.steps - done)
            state, losses = _advance(space, options, state, count)
            elbo.append(-np.asarray(losses)[:count])
            bar.update(count)
        draws, vectors, ratios = options.draws or (250 if space.is_large else 1000), [], []
        for done in range(0, max(draws, _IMPORTANCE_DRAWS), _CHUNK):
            count = _CANDIDATES if options.refine and done < draws else 1
            candidates, log_ratios = _candidates(space, options, state, count, rng)
            chosen = (np.nan_to_num(log_ratios, nan=-np.inf) + rng.gumbel(size=log_ratios.shape)).argmax(0)
            vectors += [candidates[chosen, np.arange(_CHUNK)]] * (done < draws)
            ratios.append(log_ratios[0])
        kept = np.concatenate(vectors)[:draws]
        return Approximation(kept[None], np.concatenate(elbo), np.concatenate(ratios), _widths(space, options, state))


def _candidates(
    space: Reparameterised, options: SVI, state: Any, count: int, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Vectors (candidate, draw, size) from the guide, and log p - log q of each."""
    noise = rng.standard_normal((_CHUNK, len(space.centre)))
    vectors, log_ratios = [], []
    for _ in range(count):
        drawn, log_jacobians = to_numpy(_draw(space, options, state, noise))
        vectors.append(drawn)
        log_ratios.append((noise**2).sum(1) / 2 + log_jacobians - evaluate_all(space.target, drawn)[0])
        noise[:, : space.n_parameters] = rng.standard_normal((_CHUNK, space.n_parameters))
    return np.array(vectors), np.array(log_ratios)


def _widths(space: Reparameterised, options: SVI, state: Any) -> np.ndarray:
    slots = space.target.coordinates.slots
    sites: list[str] = [site for site in ("order", "cross_coupling") if site in slots] or ["noise_sd"]
    places = np.concatenate([slots[site].ravel() for site in sites])
    noise = np.random.default_rng(0).standard_normal((_CHUNK, len(space.centre)))
    by_curvature = np.asarray(jax.jit(jax.vmap(space.vector))(noise))
    return by_curvature[:, places].std(0) / np.asarray(_draw(space, options, state, noise)[0])[:, places].std(0)


def _shape(space: Reparameterised, options: SVI, values: dict[str, Array], noise: Array) -> Array:
    """The guide's draw for standard normal `noise`. The log Jacobian is the sum of `log_scale`, and a constant."""
    count, spread = space.n_parameters, jnp.exp(values["log_scale"]) * noise
    if options.guide == "meanfield":
        conditional_sd = jnp.concatenate([space.whitening.conditional_sd, space.local_sd])
        return space.straight(values["centre"]) + conditional_sd * spread
    if "mixing" in values:
        spread = spread.at[:count].add(jnp.tril(values["mixing"], -1) @ noise[:count] / np.sqrt(count))
    return space.straight(values["centre"] + spread)


def _optimiser(space: Reparameterised, options: SVI) -> Any:
    size, count = len(space.centre), space.n_parameters

    def log_ratio(values: dict[str, Array], noise: Array) -> Array:
        vector, log_jacobian = space.curved(_shape(space, options, values, noise))
        log_guide = (size - (noise**2).sum()) / 2 - values["log_scale"].sum()
        return log_jacobian - space.target.energy(vector) - log_guide

    def bound() -> None:
        values = {"centre": numpyro.param("centre", jnp.zeros(size))}
        values["log_scale"] = numpyro.param("log_scale", jnp.zeros(size).at[:count].set(-0.5))
        if options.guide == "correlated" and count <= _LARGEST_LEARNED_CORRELATION:
            values["mixing"] = numpyro.param("mixing", jnp.zeros((count, count)))
        noises = jax.random.normal(numpyro.prng_key(), (_PARTICLES if options.refine else 1, size))
        noises = noises.at[:, count:].set(noises[0, count:])
        log_ratios = jax.vmap(partial(log_ratio, values))(noises)
        factor("bound", jax.nn.logmeanexp(log_ratios))

    def rate(step: Array) -> Array:
        return options.learning_rate * _FINAL_RATE ** jnp.clip(2 * step / options.steps - 0.6, 0, 1)

    return Optimiser(bound, lambda: None, numpyro.optim.ClippedAdam(rate, clip_norm=50.0), Trace_ELBO())


@compiled("options")
def _start(space: Reparameterised, options: SVI, key: Array) -> Any:
    return _optimiser(space, options).init(key)


@compiled("options")
def _advance(space: Reparameterised, options: SVI, state: Any, count: int) -> tuple[Any, Array]:
    optimiser = _optimiser(space, options)
    optimiser.init(state.rng_key)

    def step(index: Array, carry: tuple[Any, Array]) -> tuple[Any, Array]:
        after, loss = optimiser.stable_update(carry[0])
        return after, carry[1].at[index].set(loss)

    return jax.lax.fori_loop(0, count, step, (state, jnp.zeros(_CHUNK)))


@compiled("options")
def _draw(space: Reparameterised, options: SVI, state: Any, noises: Array) -> tuple[Array, Array]:
    values = _optimiser(space, options).optim.get_params(state.optim_state)
    return jax.vmap(lambda noise: space.curved(_shape(space, options, values, noise)))(noises)
