"""The posterior of the orders, by Hamiltonian Monte Carlo.

The chains run side by side, which they can because their paths have one (random) length. NUTS took five times as long.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.flatten_util import ravel_pytree
from numpyro import validation_enabled
from numpyro.diagnostics import split_gelman_rubin
from numpyro.infer.hmc import HMCState, hmc
from numpyro.infer.util import log_density
from scipy.interpolate import CubicSpline
from scipy.special import log_softmax, logsumexp

from bayesfrac.dynamics.compiling import compiled
from bayesfrac.dynamics.precision import Array, float64, to_numpy
from bayesfrac.groups.hierarchy import OrderCells, order_model
from bayesfrac.groups.order_coordinates import Coordinates
from bayesfrac.groups.order_starts import draw_starts
from bayesfrac.groups.pooled import CHAINS
from bayesfrac.groups.sites import Values, derived, prior_centre
from bayesfrac.groups.study_design import Design
from bayesfrac.links.order_curves import ORDERS

_WARMUP = 150
_LEAPFROGS = ((8, 40), (40, 160))
"""The range of the paths' lengths, and that for a second try."""
_FIRST_SD = {"level": 0.1, "log_range": 0.3, "population": 0.05, "shift": 0.2, "slope": 0.2}
"""Roughly the posterior's, until the warm-up has measured it."""
_WORST_RHAT = 1.2
_SEPARATE_PEAKS = 0.25
_PEAK_GAP = 2.5
"""Any cut through a normal, a uniform or an exponential distribution gives less."""
_SHARPEST = 0.025


class OrderPosterior(NamedTuple):
    draws: np.ndarray  # (draw, effect, channel), chain after chain
    variance: np.ndarray  # (draw, channel) between subjects, in one condition
    cell_draws: np.ndarray  # (draw, subject, slot, channel)
    ambiguous: np.ndarray  # (channel,) True where the chains found separate peaks
    unsettled: np.ndarray  # (channel,) True where they disagree otherwise

    @property
    def converged(self) -> bool:
        return not self.unsettled.any()


def fixed_orders(orders: np.ndarray, design: Design, draws: int) -> OrderPosterior:
    is_condition = np.arange(design.matrix.shape[-1]) < len(design.conditions)
    return OrderPosterior(
        draws=np.tile(np.outer(is_condition, orders), (draws, 1, 1)),
        variance=np.zeros((draws, len(orders))),
        cell_draws=np.tile(orders, (1, *design.filled.shape, 1)),
        ambiguous=np.zeros(len(orders), bool),
        unsettled=np.zeros(len(orders), bool),
    )


@float64
def infer_orders(curves: np.ndarray, preference: np.ndarray, design: Design, draws: int, seed: int) -> OrderPosterior:
    """`curves` (subject, slot, channel, order) are the cells' log-likelihoods. `preference` is `plain_coupling`."""
    rng = np.random.default_rng([seed, 1])
    curves = np.array([_rounded(of_subject) for of_subject in curves])
    cells = OrderCells(
        _pieces(curves), _pieces(preference), *np.split(design.matrix, [len(design.conditions)], axis=-1)
    )
    coordinates = Coordinates.of(design)
    starts = draw_starts(curves, preference, CHAINS, rng)
    for leapfrogs in _LEAPFROGS:
        lengths = rng.integers(*leapfrogs, _WARMUP + draws // CHAINS)
        with validation_enabled(False):
            posterior = _collect(_chains(jax.random.key(rng.integers(2**31)), cells, coordinates, starts, lengths))
        if posterior.converged:
            break
    return posterior


def _collect(chains: dict[str, np.ndarray]) -> OrderPosterior:
    effects = chains["effects"]
    agree = (split_gelman_rubin(effects) < _WORST_RHAT).all(0)
    ambiguous = ~agree & (np.ptp(effects.mean(1), axis=0) > _SEPARATE_PEAKS).any(0)
    sites = {name: np.concatenate(values) for name, values in chains.items()}
    ambiguous |= has_two_peaks(sites["effects"]).any(0)
    variance = np.sum([values**2 for name, values in sites.items() if name.endswith("_spread")], axis=0)
    return OrderPosterior(sites["effects"], variance, sites["orders"], ambiguous, ~agree & ~ambiguous)


def has_two_peaks(draws: np.ndarray) -> np.ndarray:
    """Whether the draws (draw, ...) fall into two clusters that lie far apart, beside their own spreads."""
    ordered, found = np.sort(draws, axis=0), np.zeros(draws.shape[1:], bool)
    for share in np.linspace(0.05, 0.95, 37):
        low, high = np.split(ordered, [int(share * len(draws))])
        found |= high.mean(0) - low.mean(0) > np.maximum(_SEPARATE_PEAKS, _PEAK_GAP * (low.std(0) + high.std(0)))
    return found


def _rounded(curves: np.ndarray) -> np.ndarray:
    """As if each order were seen through noise of sd `_SHARPEST`. One sharper peak would stall every chain."""
    log_kernel = log_softmax(-(((ORDERS[:, None] - ORDERS) / _SHARPEST) ** 2) / 2, axis=1)
    return logsumexp(curves[..., None, :] + log_kernel, axis=-1)


def _pieces(curves: np.ndarray) -> np.ndarray:
    """From (..., order) to a cubic spline (..., interval, power)."""
    return np.moveaxis(CubicSpline(ORDERS, curves, axis=-1).c, (0, 1), (-1, -2))


def _chains(
    key: Array, cells: OrderCells, coordinates: Coordinates, starts: Values, leapfrogs: np.ndarray
) -> dict[str, np.ndarray]:
    """(chain, draw, ...) of the model's deterministic sites. `leapfrogs` is the length of each transition.

    Each transition is a call of its own. On a single core, XLA's memory grows for as long as a call lasts.
    """
    cells, coordinates = jax.device_put((cells, coordinates))
    states = _first_states(key, cells, coordinates, starts)
    drawn = []
    for count in leapfrogs:
        states, sites = _transition(states, cells, coordinates, count)
        drawn.append(to_numpy(sites))
    return {name: np.stack([sites[name] for sites in drawn[_WARMUP:]], axis=1) for name in drawn[0]}


class _Sampler:
    def __init__(self, cells: OrderCells, coordinates: Coordinates) -> None:
        self.model = partial(order_model, cells)
        self.coordinates = coordinates
        self.centre = prior_centre(self.model)
        self._split = ravel_pytree(self.centre)[1]
        self._begin, self.step = hmc(lambda flat: -log_density(self.model, (), {}, self.sites(flat))[0], algo="HMC")

    def sites(self, flat: Array) -> Values:
        position = self._split(flat)
        return self.coordinates.to_sites(position, self._person_spread(position))

    def _person_spread(self, values: Values) -> Array:
        return derived(self.model, values)["person_spread"]

    def begin(self, key: Array, start: Values) -> HMCState:
        first_sd = {name: jnp.full_like(value, _FIRST_SD.get(name, 1.0)) for name, value in self.centre.items()}
        sites = self.centre | start
        flat = ravel_pytree(self.coordinates.from_sites(sites, self._person_spread(sites)))[0]
        metric = ravel_pytree(first_sd)[0] ** 2
        return self._begin(
            flat, _WARMUP, step_size=0.05, inverse_mass_matrix=metric, trajectory_length=1.0, rng_key=key
        )


@compiled()
def _first_states(key: Array, cells: OrderCells, coordinates: Coordinates, starts: Values) -> HMCState:
    return jax.vmap(_Sampler(cells, coordinates).begin)(jax.random.split(key, CHAINS), starts)


@compiled()
def _transition(
    states: HMCState, cells: OrderCells, coordinates: Coordinates, leapfrogs: Array
) -> tuple[HMCState, Values]:
    sampler = _Sampler(cells, coordinates)
    sampler.begin(jax.random.key(0), {})  # NumPyro sets its step up there.

    def one_chain(state: HMCState) -> tuple[HMCState, Values]:
        state = sampler.step(state._replace(trajectory_length=(leapfrogs - 0.01) * state.adapt_state.step_size))
        return state, derived(sampler.model, sampler.sites(state.z))

    return jax.vmap(one_chain)(states)
