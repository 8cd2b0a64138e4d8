"""When an iterative method stops, and what it then says."""

from collections.abc import Sequence

PATIENCE = 10
INTERRUPTED = "Interrupted before the end; this is the best fit so far."


def is_level(trace: Sequence[float], tol: float) -> bool:
    """Whether the last `PATIENCE` iterations moved the objective, up or down, by less than `tol` each."""
    recent = trace[-1 - PATIENCE :]
    return len(trace) > PATIENCE and max(recent) - min(recent) < PATIENCE * tol


def not_finite(iteration: int) -> str:
    return (
        f"Iteration {iteration} was not finite, so the fit stopped at the last good one. "
        "Use fewer latent nodes or inputs, or more data."
    )


def limit_reached(max_iter: int) -> str:
    return f"Did not converge: stopped at the limit of {max_iter} iterations. Raise EM(max_iter=...)."
