"""Several iterations in one compiled call, with the stopping rule.

Each call takes its working memory from the system afresh, which for a long recording costs a third of an iteration.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from bayesfrac.dynamics.compiling import compiled
from bayesfrac.dynamics.precision import Array
from bayesfrac.inference.em.iteration import Settings, State, iterate
from bayesfrac.inference.em.regression import Constraints
from bayesfrac.inference.em.theorem1 import Data

PATIENCE = 10
"""EM has converged when this many iterations bring no gain. It is also the most that one call runs."""


class Course(NamedTuple):
    """Lemma 1 is approximate, so the objective can fall: the best state is kept beside the newest."""

    state: State
    best: State
    records: Array  # (PATIENCE + 1,) the highest objective so far, after each of the last iterations

    @property
    def score(self) -> Array:
        """The objective of `best`."""
        return self.records[-1]

    @classmethod
    def starting_at(cls, state: State) -> "Course":
        return cls(state, state, np.full(PATIENCE + 1, -np.inf))


class Stretch(NamedTuple):
    course: Course
    count: Array  # () how many iterations had a finite objective
    objectives: Array  # (PATIENCE,) the first `count` are theirs
    u: Array  # (trial, time, p) the last iteration's lasso
    failed: Array  # ()
    converged: Array  # ()


@compiled("settings")
def iterate_stretch(
    course: Course,
    most: int,
    data: Data,
    rules: Constraints,
    penalty: float,
    accuracy: float,
    tol: float,
    settings: Settings,
) -> Stretch:
    """Run `most` iterations, or fewer if they converge or fail. Where the calls are cut does not change the result."""

    def step(so_far: Stretch) -> Stretch:
        (state, best, records), score = so_far.course, so_far.course.score
        after, info = iterate(state, data, rules, penalty, accuracy, settings)
        scored = jnp.isfinite(info.objective)
        objective, sound = jnp.where(scored, info.objective, -jnp.inf), scored & info.finite
        records = jnp.append(records[1:], jnp.maximum(score, objective))
        best = jax.tree.map(lambda new, old: jnp.where(objective > score, new, old), state, best)
        return Stretch(
            Course(after, best, records),
            so_far.count + scored,
            so_far.objectives.at[so_far.count].set(objective),
            info.u,
            ~sound,
            sound & (records[-1] - records[0] < PATIENCE * tol),
        )

    start = Stretch(course, jnp.zeros((), int), jnp.zeros(PATIENCE), course.state.u, np.False_, np.False_)
    return jax.lax.while_loop(lambda so_far: (so_far.count < most) & ~so_far.failed & ~so_far.converged, step, start)
