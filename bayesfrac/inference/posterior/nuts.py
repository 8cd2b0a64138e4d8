"""NUTS: NumPyro's kernel, compiled once, with each chain run from a thread pool."""

import threading
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from numpyro.infer import NUTS as Kernel
from numpyro.infer.hmc import HMCState
from numpyro.infer.util import ParamInfo

from bayesfrac.base.progress import progress_bar
from bayesfrac.dynamics.compiling import compiled
from bayesfrac.dynamics.precision import Array, to_numpy
from bayesfrac.inference.options import NUTS
from bayesfrac.inference.posterior.neighbourhood import Neighbourhood
from bayesfrac.inference.posterior.target import evaluate_all
from bayesfrac.inference.posterior.tuning import LARGEST_DENSE_METRIC, Plan, pooled_metric, start_tuning, tune
from bayesfrac.inference.threads import in_parallel

_CHUNK = 25
_DISPERSION = 2.0
"""Chains start this many approximate posterior standard deviations from the mode, in every parameter."""
_DOUBLINGS = 3
_STAGES = 3
"""Warm-up runs in stages. Between them, all chains pool what they have seen into one metric."""


Records = dict[str, np.ndarray]


class Chains(NamedTuple):
    vectors: np.ndarray  # (chain, draw, size)
    stats: dict[str, np.ndarray]  # each (chain, draw)
    divergent: float
    """The share of divergent transitions, counting those thinned away."""
    thinning: int


def run_nuts(
    space: Neighbourhood, options: NUTS, seed: int, progress: bool | None, needs_more: Callable[[Chains], bool]
) -> Chains:
    """Warm up and sample. If the number of draws is left open, sample on while `needs_more`."""
    large, rng = space.is_large, np.random.default_rng([seed, 2])
    warmup, depth = options.warmup or (300 if large else 600), options.max_tree_depth or (6 if large else 8)
    plan, draws = Plan(-(-warmup // _STAGES), options.target_accept), options.draws or (250 if large else 1000)
    positions, step_size = [_dispersed(space, rng) for _ in range(options.chains)], 0.1
    metric = pooled_metric(space, np.zeros((1, 1, len(space.centre))), np.zeros((1, 1, len(space.centre))))

    def run(chain: int, stop: threading.Event, steps: int) -> Records:
        chunks = []
        for done in range(0, steps, _CHUNK):
            if stop.is_set():
                raise KeyboardInterrupt
            count = min(_CHUNK, steps - done)
            states[chain], records = _advance(space, depth, plan, states[chain], count)
            chunks.append({name: values[:count] for name, values in to_numpy(records).items()})
            bar.update(count)
        return _join_records(chunks)

    def run_all(steps: int) -> Records:
        return _join_records(
            [
                jax.tree.map(lambda a: a[None], one)
                for one in in_parallel(partial(run, steps=steps), range(options.chains))
            ]
        )

    with progress_bar(progress, options.chains * (plan.steps * _STAGES + draws), "NUTS", "draw") as bar:
        for stage in range(_STAGES):
            states = [
                _start(
                    space,
                    depth,
                    jax.random.PRNGKey(rng.integers(2**31)),
                    white,
                    _energy(space, white),
                    metric,
                    step_size,
                )
                for white in positions
            ]
            _advance(space, depth, plan, states[0], 0)  # compiles here, so that the threads do not each do it
            seen = run_all(plan.steps)
            settled = slice(plan.steps // 4 if stage == 0 else 0, None)
            metric = pooled_metric(space, seen["white"][:, settled], seen["gradient"][:, settled])
            positions, step_size = list(seen["white"][:, -1]), float(np.median(seen["step_size"][:, -1]))
        kept = run_all(draws)
        chains = _collect(space, kept, 1)
        for _ in range(0 if options.draws or large else _DOUBLINGS):
            if not needs_more(chains):
                break
            bar.total += options.chains * draws * chains.thinning
            kept = _join_records([kept, run_all(draws * chains.thinning)], axis=1)
            chains = _collect(space, kept, 2 * chains.thinning)
    return chains


def _join_records(parts: list[Records], axis: int = 0) -> Records:
    return {name: np.concatenate([part[name] for part in parts], axis) for name in parts[0]}


def _collect(space: Neighbourhood, kept: Records, thinning: int) -> Chains:
    stats = {name: values[:, thinning - 1 :: thinning] for name, values in kept.items() if name != "gradient"}
    vectors = np.asarray(_vectors(space, stats.pop("white")))
    return Chains(vectors, stats, float(kept["diverging"].mean()), thinning)


@jax.jit
def _vectors(space: Neighbourhood, white: Array) -> Array:
    return jax.vmap(jax.vmap(space.vector))(white)


def _dispersed(space: Neighbourhood, rng: np.random.Generator) -> np.ndarray:
    """A start wider than the posterior, pulled in only as far as it takes to keep the density within reach."""
    white, count = rng.standard_normal(len(space.centre)), space.n_parameters
    white[:count] *= _DISPERSION
    reach = _energy(space, np.r_[np.zeros(count), white[count:]]) + 10 * _DISPERSION**2 * count
    for _ in range(20):
        if _energy(space, white) < reach:
            break
        white[:count] *= 0.7
    return white


def _energy(space: Neighbourhood, white: np.ndarray) -> float:
    return evaluate_all(space.target, np.asarray(_vectors(space, white[None, None]))[0])[0][0]


@jax.jit
def _potential(space: Neighbourhood, white: Array) -> Array:
    return space.target.energy(space.vector(white))


def _join(position: dict[str, Array]) -> Array:
    return jnp.concatenate([position["parameters"], position.get("locals", jnp.zeros(0))])


def _kernel(
    space: Neighbourhood, depth: int, key: Array, white: Array, energy: Array, metric: Any, step_size: Array
) -> tuple[Any, HMCState]:
    """The kernel and its first state. That state's gradient is left at zero, which saves compiling the model once
    more and touches nothing but half a step of a warm-up transition.
    """
    count = space.n_parameters
    kernel = Kernel(
        potential_fn=lambda position: _potential(space, _join(position)),
        step_size=step_size,
        inverse_mass_matrix=metric,
        adapt_step_size=False,
        adapt_mass_matrix=False,
        dense_mass=[("parameters",)] if count <= LARGEST_DENSE_METRIC else [],
        max_tree_depth=depth,
    )
    position = {"parameters": white[:count]} | ({"locals": white[count:]} if len(space.local_sd) else {})
    first = ParamInfo(position, energy, jax.tree.map(jnp.zeros_like, position))
    return kernel, kernel.init(key, 0, first, (), {})


@compiled("depth")
def _start(space: Neighbourhood, depth: int, *arguments: Any) -> HMCState:
    state = start_tuning(_kernel(space, depth, *arguments)[1])
    return jax.tree.map(lambda leaf: jnp.asarray(leaf, jnp.result_type(leaf)), state)


@partial(jax.jit, static_argnames="depth")
def _advance(
    space: Neighbourhood, depth: int, plan: Plan, state: HMCState, count: int
) -> tuple[HMCState, dict[str, Array]]:
    """`count` transitions, at most `_CHUNK`."""
    metric = state.adapt_state.inverse_mass_matrix
    kernel = _kernel(space, depth, state.rng_key, _join(state.z), state.potential_energy, metric, 1.0)[0]

    def record(state: HMCState) -> dict[str, Array]:
        return {
            "white": _join(state.z),
            "gradient": _join(state.z_grad),
            "lp": -state.potential_energy,
            "energy": state.energy,
            "diverging": state.diverging,
            "acceptance_rate": state.accept_prob,
            "n_steps": state.num_steps,
            "step_size": state.adapt_state.step_size,
            "reached_max_tree_depth": state.num_steps >= 2**depth - 1,
        }

    def transition(index: Array, carry: tuple[HMCState, dict[str, Array]]) -> tuple[HMCState, dict[str, Array]]:
        after = tune(kernel.sample(carry[0], (), {}), plan)
        return after, jax.tree.map(lambda kept, new: kept.at[index].set(new), carry[1], record(after))

    blank = jax.tree.map(lambda leaf: jnp.zeros((_CHUNK, *jnp.shape(leaf)), jnp.result_type(leaf)), record(state))
    return jax.lax.fori_loop(0, count, transition, (state, blank))
