"""Give the latent nodes and inputs the same sign and order in every draw.

Only exact symmetries of the posterior are applied, so a draw's density and everything identifiable stay as they were.
A chain that sits in another mode therefore still disagrees with the rest afterwards.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import linear_sum_assignment

from bayesfrac.dynamics.sites import Sites
from bayesfrac.dynamics.structure import Structure
from bayesfrac.dynamics.system import System

_ROUNDS = 4
_FORBIDDEN = 1e30
_LATENT_SIGNED = ("loading", "feedback", "latent_cross_coupling", "latent_input_effect", "known_effect")
_LATENT_OTHER = ("latent_order", "latent_self_coupling")
_INPUT_SIGNED = ("input_effect", "latent_input_effect", "u")


class Symmetries(NamedTuple):
    flips: bool
    swaps: np.ndarray  # (count, count) True where two may trade places


def align(draws: System, u: np.ndarray, structure: Structure, replaced: Sites) -> tuple[System, np.ndarray]:
    """Align a stack (draw, ...) of systems and its inputs (draw, trial, time, p). `replaced` are the user's priors."""
    n, m, p, count = structure.n, structure.m, structure.p, len(draws.A)
    if m:
        signed = np.concatenate([draws.A[:, :n, n:].swapaxes(1, 2), draws.A[:, n:, :n], draws.C[:, n:]], axis=2)
        plain = np.stack([draws.alpha[:, n:], np.diagonal(draws.A, axis1=1, axis2=2)[:, n:]], axis=2)
        allowed = _allowed(replaced, _LATENT_SIGNED, _LATENT_OTHER, _interchangeable(structure))
        move = np.tile(np.eye(n + m), (count, 1, 1))
        move[:, n:, n:] = _match(signed, plain, allowed)
        alpha = (abs(move) @ draws.alpha[..., None])[..., 0]
        draws = draws._replace(alpha=alpha, A=move @ draws.A @ move.swapaxes(1, 2), B=move @ draws.B, C=move @ draws.C)
    if p:
        allowed = _allowed(replaced, _INPUT_SIGNED, (), np.ones((p, p), bool))
        move = _match(draws.B.swapaxes(1, 2), np.zeros((count, p, 0)), allowed).swapaxes(1, 2)
        draws, u = draws._replace(B=draws.B @ move), u @ move[:, None]
    return draws, u


def _allowed(replaced: Sites, signed: tuple[str, ...], other: tuple[str, ...], swaps: np.ndarray) -> Symmetries:
    """A prior that is lopsided rules out sign changes; one that differs from entry to entry rules out swaps."""

    def even(prior: Any) -> bool:
        probe = np.multiply.outer([0.1, 0.5, 2.0], np.ones(prior.shape()))
        support, density = prior.support, prior.log_prob
        return bool(np.all(support(probe)) and np.all(support(-probe)) and np.allclose(density(probe), density(-probe)))

    flips = all(even(replaced[site]) and not replaced[site].event_shape for site in signed if site in replaced)
    alike = not any(replaced[site].shape() for site in signed + other if site in replaced)
    return Symmetries(flips, swaps if alike else np.eye(len(swaps), dtype=bool))


def _interchangeable(structure: Structure) -> np.ndarray:
    """Two latent nodes can trade places if that leaves the fixed orders and the mask as they are."""

    def same(i: int, j: int) -> bool:
        order = np.arange(structure.nodes)
        order[[i, j]] = j, i
        orders_match = np.array_equal(structure.alpha[order], structure.alpha, equal_nan=True)
        return orders_match and np.array_equal(structure.free[np.ix_(order, order)], structure.free)

    latent = range(structure.n, structure.nodes)
    return np.array([[same(i, j) for j in latent] for i in latent])


def _match(signed: np.ndarray, plain: np.ndarray, allowed: Symmetries) -> np.ndarray:
    """Signed permutations (draw, new, old) that bring features (draw, old, feature) closest to their mean."""
    count = signed.shape[1]
    # Start from a draw whose features are on the large side, so that its signs are clear.
    first = np.argsort((signed**2).sum((1, 2)))[3 * len(signed) // 4]
    signed_mean, plain_mean, moves = signed[first], plain[first], np.zeros((len(signed), count, count))
    for _ in range(_ROUNDS):
        overlap = signed_mean @ signed.swapaxes(1, 2)
        signs = np.where(allowed.flips & (overlap < 0), -1.0, 1.0)
        gain = signs * overlap + plain_mean @ plain.swapaxes(1, 2) - _FORBIDDEN * ~allowed.swaps
        moves[:] = 0
        for move, sign, one in zip(moves, signs, gain, strict=True):
            pairs = linear_sum_assignment(one, maximize=True)
            move[pairs] = sign[pairs]
        signed_mean, plain_mean = (moves @ signed).mean(0), (abs(moves) @ plain).mean(0)
    strongest = signed_mean[np.arange(count), abs(signed_mean).argmax(1)]
    return moves * np.where(allowed.flips & (strongest < 0), -1.0, 1.0)[:, None]
