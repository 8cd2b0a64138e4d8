"""Where the data cannot tell an exploding model from a stable one, take the stable one.

A root just inside the unit circle explodes too slowly for any recording to show it, but spectra and responses need it
outside.
"""

from collections.abc import Callable, Iterator

import numpy as np

from bayesfrac.dynamics.fractional import psi
from bayesfrac.dynamics.stability import unstable_roots
from bayesfrac.dynamics.structure import Structure
from bayesfrac.dynamics.system import System

AFFORDABLE = 5.0
"""In nats. A likelihood-ratio test at this loss has p = 0.002."""
_DAMPINGS = 1e-5 * 2.0 ** np.arange(16)

Damping = Callable[[float], System]


def stabilised(system: System, structure: Structure, height: Callable[[System], float]) -> System:
    """The highest stable system among a few ways of damping `system`, if it costs little; else `system`."""
    if not unstable_roots(system, structure.memory):
        return system
    candidates = [_least_damped(damping, structure) for damping in _dampings(system, structure)]
    heights = [-np.inf if candidate is None else height(candidate) for candidate in candidates]
    best = candidates[int(np.argmax(heights))]
    return best if best is not None and max(heights) > height(system) - AFFORDABLE else system


def _least_damped(damping: Damping, structure: Structure) -> System | None:
    """Bisects the ladder of dampings."""
    found, low, high = None, 0, len(_DAMPINGS)
    while low < high:
        middle = (low + high) // 2
        system = damping(_DAMPINGS[middle])
        n = system.n
        system = system._replace(A=system.A * structure.free, A_lags=system.A_lags * structure.free[:n, :n])
        if unstable_roots(system, structure.memory):
            low = middle + 1
        else:
            found, high = system, middle
    return found


def _dampings(system: System, structure: Structure) -> Iterator[Damping]:
    n, nodes = system.n, len(system.alpha)
    lags = np.arange(1, system.lags + 1)
    at_zero_frequency = system.A + np.pad(system.A_lags.sum(0), (0, system.m))
    rates, modes = np.linalg.eig(at_zero_frequency)

    def slow_modes(size: float) -> System:
        """Only the modes that push themselves up at frequency 0, or nearly do."""
        excess = np.maximum(rates.real + size, 0)
        return system._replace(A=system.A - (modes * excess @ np.linalg.pinv(modes)).real)

    def latent_levels(size: float) -> System:
        return system._replace(A=system.A - size * np.diag(np.arange(nodes) >= n))

    def all_levels(size: float) -> System:
        return system._replace(A=system.A - size * np.eye(nodes))

    def rhythms(size: float) -> System:
        """Every root moves outward, as far as the lags can move it."""
        fade = np.exp(-size * lags)
        own = psi(system.alpha, system.lags + 1, structure.memory)[1:] * (1 - fade[:, None])
        A_lags = system.A_lags * fade[1:, None, None] + own[1:, :n, None] * np.eye(n)
        return system._replace(A=system.A * fade[0] + np.diag(own[0]), A_lags=A_lags)

    yield from (slow_modes, all_levels, rhythms)
    if system.m:
        yield latent_levels
