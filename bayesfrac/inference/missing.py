"""Missing values for the optimisers: drawn from their distribution given the rest, so that no variance is lost."""

from functools import partial

import numpy as np

from bayesfrac.dynamics import filtering
from bayesfrac.dynamics.opening import solve_opening
from bayesfrac.dynamics.system import System
from bayesfrac.inference.problem import Problem

_QUICK_STATE = 150


def complete(problem: Problem, system: System, u: np.ndarray, seed: int) -> list[np.ndarray]:
    """The trials with their gaps drawn. A fixed `seed` lets repeated rounds of drawing and fitting settle."""
    model, layout = filtering.prepare(system, problem.structure.memory, problem.gappy, budget=_QUICK_STATE)
    draw, filled = partial(filtering.draw_states, rng=np.random.default_rng([seed, 1])), []
    for x, known, inputs in zip(problem.trials, problem.known, u, strict=True):
        if np.isnan(x).any():
            rows = filtering.make_rows(x, inputs[: len(x)] @ system.B.T + known @ system.C.T, problem.warmup)
            if (first := solve_opening(draw, model, layout, rows)) is not None:
                rows = rows._replace(x=np.concatenate([_fill(x[: len(first)], first), x[len(first) :]]))
            x = _fill(rows.x, draw(model, layout, rows))
        filled.append(x)
    return filled


def _fill(x: np.ndarray, states: np.ndarray) -> np.ndarray:
    return np.where(np.isnan(x), states[:, : x.shape[1]], x)
