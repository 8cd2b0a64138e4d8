"""NUTS: NumPyro's kernel, compiled once, with each chain run from a thread pool."""

import threading
import time
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from numpyro.infer import NUTS as Kernel
from numpyro.infer.hmc import HMCState
from numpyro.infer.util import ParamInfo

from bayesfrac.base.phrases import counted
from bayesfrac.base.progress import progress_bar, say
from bayesfrac.dynamics.compiling import compiled
from bayesfrac.dynamics.precision import Array, to_numpy
from bayesfrac.inference.options import NUTS
from bayesfrac.inference.posterior.reparameterisation import Reparameterised
from bayesfrac.inference.posterior.target import evaluate_all
from bayesfrac.inference.posterior.tuning import LARGEST_DENSE_METRIC, Plan, pooled_metric, start_tuning, tune
from bayesfrac.inference.threads import in_parallel
from bayesfrac.models.network import network

_CHUNK = 25
_DISPERSION = 2.0
"""Chains start this many approximate posterior standard deviations from the mode, in every parameter."""
_MOST_ROUNDS, _MOST_WITH_MANY_LOCALS = 8, 2
_STAGES = 3
"""Warm-up runs in stages. Between them, all chains pool what they have seen into one metric."""


_WORTH_SAYING = 60
"""In seconds."""

Records = dict[str, np.ndarray]


class Chains(NamedTuple):
    vectors: np.ndarray  # (chain, draw, size)
    stats: dict[str, np.ndarray]  # each (chain, draw)
    unthinned: dict[str, np.ndarray]  # the same for every transition
    thinning: int

    def describe(self) -> str:
        """How the chains ran."""
        chains, transitions = self.unthinned["n_steps"].shape
        thinned = f", keeping one in {self.thinning}" if self.thinning > 1 else ""
        return (
            f"{counted(chains, 'chain')} made {transitions:,} transitions each{thinned}, of "
            f"{self.unthinned['n_steps'].mean():.0f} steps on average and "
            f"{self.unthinned['acceptance_rate'].mean():.0%} acceptance."
        )


def run_nuts(
    space: Reparameterised, options: NUTS, seed: int, progress: bool | None, needs_more: Callable[[Chains], bool]
) -> Chains:
    """Warm up and sample. If the number of draws is left open, sample on while `needs_more`."""
    sampler = _Sampler(space, options, seed)
    draws = options.draws or (500 if space.is_large else 1000)
    most_rounds = 1 if options.draws else _MOST_WITH_MANY_LOCALS if space.has_many_locals else _MOST_ROUNDS
    total = options.chains * (sampler.plan.steps * _STAGES + draws)
    with progress_bar(progress, total, "NUTS", "draw") as sampler.bar:
        for stage in range(_STAGES):
            sampler.warm_up(stage)
            if stage == 0 and progress is not False:
                _announce(sampler.seconds_a_transition * (total - options.chains * sampler.plan.steps))
        rounds = [sampler.sample(draws)]
        chains = _collect(space, rounds)
        while len(rounds) < most_rounds and needs_more(chains):
            sampler.bar.total += options.chains * draws
            rounds.append(sampler.sample(draws))
            chains = _collect(space, rounds)
    return chains


class _Sampler:
    bar: Any

    def __init__(self, space: Reparameterised, options: NUTS, seed: int) -> None:
        self.space = space
        self.rng = np.random.default_rng([seed, 2])
        warmup = options.warmup or (450 if space.is_large else 600)
        self.depth = options.max_tree_depth or (6 if space.is_large else 8)
        self.plan = Plan(-(-warmup // _STAGES), options.target_accept)
        self.positions = [_dispersed(space, self.rng) for _ in range(options.chains)]
        self.step_size = 0.1
        nothing_seen = np.zeros((1, 1, len(space.centre)))
        self.metric = pooled_metric(space, nothing_seen, nothing_seen)
        self._settled: list[Records] = []

    def warm_up(self, stage: int) -> None:
        self.states = [self._first_state(white) for white in self.positions]
        # Compile here, so that the threads do not each do it.
        _advance(self.space, self.depth, self.plan, self.states[0], 0)
        seen = self.run(self.plan.steps)
        first_settled = self.plan.steps // 2 if stage == 0 else 0
        self._settled.append({name: seen[name][:, first_settled:] for name in ("white", "gradient")})
        if stage < _STAGES - 1:
            self.metric = pooled_metric(self.space, **_join_records(self._settled, axis=1))
        self.positions = list(seen["white"][:, -1])
        self.step_size = float(np.median(seen["step_size"][:, -1]))

    def sample(self, steps: int) -> Records:
        return {name: values for name, values in self.run(steps).items() if name != "gradient"}

    def run(self, steps: int) -> Records:
        """Every chain for `steps` transitions: each record is (chain, step, ...)."""
        began = time.perf_counter()
        chains = in_parallel(partial(self._run_chain, steps=steps), range(len(self.states)))
        self.seconds_a_transition = (time.perf_counter() - began) / (steps * len(chains))
        return {name: np.stack([chain[name] for chain in chains]) for name in chains[0]}

    def _first_state(self, white: np.ndarray) -> HMCState:
        key = jax.random.PRNGKey(self.rng.integers(2**31))
        return _start(self.space, self.depth, key, white, _energy(self.space, white), self.metric, self.step_size)

    def _run_chain(self, chain: int, stop: threading.Event, steps: int) -> Records:
        chunks = []
        for done in range(0, steps, _CHUNK):
            if stop.is_set():
                raise KeyboardInterrupt
            count = min(_CHUNK, steps - done)
            self.states[chain], records = _advance(self.space, self.depth, self.plan, self.states[chain], count)
            chunks.append({name: values[:count] for name, values in to_numpy(records).items()})
            self.bar.update(count)
        return _join_records(chunks)


def _announce(seconds: float) -> None:
    if seconds > _WORTH_SAYING:
        minutes = counted(round(seconds / 60), "minute")
        say(f'NUTS expects about {minutes} more, and longer if the chains mix slowly. method="laplace" is far quicker.')


def _join_records(parts: list[Records], axis: int = 0) -> Records:
    return {name: np.concatenate([part[name] for part in parts], axis) for name in parts[0]}


def _collect(space: Reparameterised, rounds: list[Records]) -> Chains:
    """Thinned to the length of one round."""
    kept = _join_records(rounds, axis=1)
    thinning = len(rounds)
    thinned = slice(thinning - 1, None, thinning)
    unthinned = {name: values for name, values in kept.items() if name != "white"}
    stats = {name: values[:, thinned] for name, values in unthinned.items()}
    return Chains(np.asarray(_vectors(space, kept["white"][:, thinned])), stats, unthinned, thinning)


@jax.jit
def _vectors(space: Reparameterised, white: Array) -> Array:
    return jax.vmap(jax.vmap(space.vector))(white)


def _dispersed(space: Reparameterised, rng: np.random.Generator) -> np.ndarray:
    """A start wider than the posterior, pulled in only as far as it takes to keep the density within reach."""
    white, count = rng.standard_normal(len(space.centre)), space.n_parameters
    white[:count] *= _DISPERSION
    reach = _energy(space, np.r_[np.zeros(count), white[count:]]) + 10 * _DISPERSION**2 * count
    for _ in range(20):
        if _energy(space, white) < reach:
            break
        white[:count] *= 0.7
    return white


def _energy(space: Reparameterised, white: np.ndarray) -> float:
    """By a program that the search for the mode has compiled, or that the draws will need."""
    vector, log_jacobian = _curved(space, white)
    if not space.target.local_slots and space.target.model is not network:
        return space.target.energy_and_gradient(np.asarray(vector))[0] - float(log_jacobian)
    return evaluate_all(space.target, np.asarray(vector)[None])[0][0] - float(log_jacobian)


@jax.jit
def _curved(space: Reparameterised, white: Array) -> tuple[Array, Array]:
    return space.curved(space.straight(white))


@jax.jit
def _potential(space: Reparameterised, white: Array) -> Array:
    return space.energy(white)


def _join(position: dict[str, Array]) -> Array:
    return jnp.concatenate([position["parameters"], position.get("locals", jnp.zeros(0))])


def _kernel(
    space: Reparameterised, depth: int, key: Array, white: Array, energy: Array, metric: Any, step_size: Array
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
def _start(space: Reparameterised, depth: int, *arguments: Any) -> HMCState:
    state = start_tuning(_kernel(space, depth, *arguments)[1])
    return jax.tree.map(lambda leaf: jnp.asarray(leaf, jnp.result_type(leaf)), state)


@partial(jax.jit, static_argnames="depth")
def _advance(
    space: Reparameterised, depth: int, plan: Plan, state: HMCState, count: int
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
            "tree_depth": jnp.ceil(jnp.log2(state.num_steps + 0.5)).astype(int),
            "step_size": state.adapt_state.step_size,
            "reached_max_tree_depth": state.num_steps >= 2**depth - 1,
        }

    def transition(index: Array, carry: tuple[HMCState, dict[str, Array]]) -> tuple[HMCState, dict[str, Array]]:
        after = tune(kernel.sample(carry[0], (), {}), plan)
        return after, jax.tree.map(lambda kept, new: kept.at[index].set(new), carry[1], record(after))

    blank = jax.tree.map(lambda leaf: jnp.zeros((_CHUNK, *jnp.shape(leaf)), jnp.result_type(leaf)), record(state))
    return jax.lax.fori_loop(0, count, transition, (state, blank))
