"""The repair of instability: where the data cannot tell an exploding model from a stable one, take the stable one.

A root just inside the unit circle explodes too slowly for any recording to show it, but spectra and responses need it
outside.
"""

from bisect import bisect_left
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from itertools import chain

import numpy as np

from bayesfrac.dynamics.fractional import psi
from bayesfrac.dynamics.operator import operator_by_frequency
from bayesfrac.dynamics.rows import with_structure
from bayesfrac.dynamics.stability import unstable_roots
from bayesfrac.dynamics.structure import Structure
from bayesfrac.dynamics.system import System

AFFORDABLE = 5.0
"""In nats. A likelihood-ratio test at this loss has p = 0.002."""
_NEGLIGIBLE = 0.5
_DAMPINGS = [1e-5 * 2**step for step in range(16)]
_NEAR_ZERO, _RIVAL_ORDER = 0.25, 0.8
_NO_GROWTH = np.array([-1e-12j])

Damping = Callable[[float], System]
LogDensity = Callable[[System], float]
Refit = Callable[[System, Structure], System]


def stabilised(
    system: System,
    structure: Structure,
    log_density: LogDensity,
    refit: Refit | None = None,
) -> System:
    """A stable system that the data cannot tell from `system`; if there is none, `system` itself.

    The first remedy is to damp it. The others are for orders near 0: a difference of any positive order removes a
    constant, so lags that add up to a positive share then explode, however slowly.

    Args:
        refit: Maximises from a start, under a structure. Without it, only damping is tried.
    """
    if not unstable_roots(system, structure.memory):
        return system
    lowest = log_density(system) - AFFORDABLE
    for candidate in chain([system], _refits(system, structure, refit) if refit else []):
        if (stable := _best_damped(candidate, structure, log_density, lowest)) is not None:
            return stable
    return system


def _refits(system: System, structure: Structure, refit: Refit) -> Iterator[System]:
    """Order 0 with self-coupling a is order 1 with a - 1, so an order near 0 has a rival maximum below 1."""
    near_zero = np.isnan(structure.alpha) & (abs(system.alpha) < _NEAR_ZERO)

    def held_at(order: float) -> System:
        held = replace(structure, alpha=np.where(near_zero, order, structure.alpha))
        start = system._replace(A=system.A - np.diag(near_zero * (order - system.alpha)))
        return refit(with_structure(start, held), held)

    if near_zero.any():
        rival = held_at(_RIVAL_ORDER)
        yield refit(rival, structure)
        yield rival
        yield held_at(0.0)


def _best_damped(system: System, structure: Structure, log_density: LogDensity, lowest: float) -> System | None:
    """The most probable stable system among a few ways of damping `system`, if one is above `lowest`."""
    undamped, best = log_density(system), None
    if not unstable_roots(system, structure.memory):
        return system if undamped > lowest else None
    for damping in _dampings(system, structure.memory):
        found = _least_damped(damping, structure, log_density, lowest)
        if found is not None:
            best, lowest = found, log_density(found)
        if lowest > undamped - _NEGLIGIBLE:
            break
    return best


def _least_damped(damping: Damping, structure: Structure, log_density: LogDensity, lowest: float) -> System | None:
    """Bisects the ladder of dampings: first by density, which is far quicker to find than stability."""

    def damped(size: float) -> System:
        system, free = damping(size), structure.free
        return system._replace(A=system.A * free, A_lags=system.A_lags * free[: system.n, : system.n])

    def is_stable(size: float) -> bool:
        return not unstable_roots(damped(size), structure.memory)

    affordable = _DAMPINGS[: bisect_left(_DAMPINGS, True, key=lambda size: not log_density(damped(size)) > lowest)]
    if not affordable or not is_stable(affordable[-1]):
        return None
    return damped(affordable[bisect_left(affordable[:-1], True, key=is_stable)])


def slow_modes_damped(system: System, size: float, memory: int | None = None, spare_spirals: bool = False) -> System:
    """Only the modes that push themselves up at frequency 0, or come within `size` of it.

    With full memory, a mode whose rate is over `order * pi / 2` from the positive axis decays though it pushes itself
    up (Matignon's condition). `spare_spirals` leaves all complex rates alone.
    """
    rates, modes = np.linalg.eig(-operator_by_frequency(system, memory, _NO_GROWTH)[0].real)
    excess = np.maximum(rates.real + size, 0) * (rates.imag == 0 if spare_spirals else 1)
    return system._replace(A=system.A - (modes * excess @ np.linalg.pinv(modes)).real)


def _dampings(system: System, memory: int | None) -> Iterator[Damping]:
    n, nodes = system.n, len(system.alpha)
    lags = np.arange(1, system.lags + 1)

    def latent_levels(size: float) -> System:
        return system._replace(A=system.A - size * np.diag(np.arange(nodes) >= n))

    def all_levels(size: float) -> System:
        return system._replace(A=system.A - size * np.eye(nodes))

    def rhythms(size: float) -> System:
        """Every root moves outward, as far as the lags can move it."""
        fade = np.exp(-size * lags)
        own = psi(system.alpha, system.lags + 1, memory)[1:] * (1 - fade[:, None])
        A_lags = system.A_lags * fade[1:, None, None] + own[1:, :n, None] * np.eye(n)
        return system._replace(A=system.A * fade[0] + np.diag(own[0]), A_lags=A_lags)

    for spare_spirals in (True, False):
        yield partial(slow_modes_damped, system, memory=memory, spare_spirals=spare_spirals)
    yield from (all_levels, rhythms)
    if system.m:
        yield latent_levels
