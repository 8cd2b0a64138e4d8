"""Algorithm 1 as the authors' program runs it: Haar orders, a random start, and no safeguards."""

from dataclasses import replace
from typing import Any

import numpy as np

from bayesfrac.base.progress import progress_bar
from bayesfrac.base.small_arrays import for_small_arrays
from bayesfrac.dynamics.fractional import delay
from bayesfrac.dynamics.rows import blank_system, with_rows, with_structure
from bayesfrac.dynamics.structure import observed_part
from bayesfrac.dynamics.system import System
from bayesfrac.errors import DataError
from bayesfrac.inference import stopping
from bayesfrac.inference.equations import Equations, inner
from bayesfrac.inference.estimate import Estimate
from bayesfrac.inference.imputation import complete
from bayesfrac.inference.options import EM
from bayesfrac.inference.paper.haar import haar_orders
from bayesfrac.inference.paper.step import State, paper_step
from bayesfrac.inference.paper.theorem1 import Constraints
from bayesfrac.inference.problem import Problem

PAPER_MEMORY = 20
PAPER_NOISE = "isotropic"
_ROUNDS_WITHOUT_LATENT = 50
_FIRST_REDRAWS = 3


@for_small_arrays
def run_paper(problem: Problem, options: EM, seed: int, progress: bool | None, init: System | None = None) -> Estimate:
    problem = _with_haar_orders(problem)
    structure = problem.structure
    with progress_bar(progress, None, "EM") as bar:
        if init is not None:
            return _repeat(problem, with_structure(init, structure), options, seed, bar)
        observed = replace(problem, structure=replace(observed_part(structure), p=structure.p))
        rounds = replace(options, max_iter=_ROUNDS_WITHOUT_LATENT)
        without_latent = _repeat(observed, _least_squares(observed, options.shrinkage), rounds, seed, bar)
        if not structure.m:
            return without_latent
        if without_latent.interrupted:
            raise KeyboardInterrupt

        rng = np.random.default_rng(seed)
        fits: list[Estimate] = []
        for _ in range(1 + options.restarts):
            fits.append(_repeat(problem, _random_start(without_latent.system, problem, rng), options, seed, bar))
            if fits[-1].interrupted:
                break
        return max(fits, key=lambda fit: fit.score)


def _with_haar_orders(problem: Problem) -> Problem:
    """Latent nodes whose orders are not given get the mean order of the channels."""
    n = problem.structure.n
    orders = problem.structure.alpha.copy()
    if np.isnan(orders[:n]).any():
        orders[:n] = haar_orders(problem.trials)
    orders[np.isnan(orders)] = orders[:n].mean()
    return replace(problem, structure=replace(problem.structure, alpha=np.clip(orders, -0.99, 3)))


def _least_squares(problem: Problem, shrinkage: float) -> System:
    """A11 by least squares, and B1 as its first columns."""
    structure = replace(problem.structure, p=0)
    equations = _equations(problem, None)
    regressors = np.concatenate([equations.past, equations.known], axis=-1) * equations.weight
    gram = inner(regressors, regressors)
    cross = inner(equations.difference(structure.alpha), regressors)
    rules = Constraints.of(structure, shrinkage)
    rows = np.zeros_like(cross)
    for row, free in enumerate(rules.free):
        rows[row, free] = np.linalg.lstsq((gram + np.diag(rules.ridge[row]))[np.ix_(free, free)], cross[row, free])[0]
    system = with_rows(blank_system(structure), rows)
    columns = np.where(system.A.any(0), system.A, np.eye(structure.n))
    return system._replace(alpha=structure.alpha, B=columns[:, np.arange(problem.structure.p) % structure.n])


def _random_start(observed: System, problem: Problem, rng: np.random.Generator) -> System:
    structure = problem.structure
    n, nodes = structure.n, structure.nodes
    A = rng.uniform(-1, 1, (nodes, nodes))
    B = rng.uniform(-1, 1, (nodes, structure.p))
    A[:n, :n] = observed.A
    B[:n] = observed.B
    C = np.pad(observed.C, ((0, structure.m), (0, 0)))
    return blank_system(structure)._replace(
        alpha=structure.alpha, A=A * structure.free, A_lags=observed.A_lags, B=B, C=C
    )


def _repeat(problem: Problem, start: System, options: EM, seed: int, bar: Any) -> Estimate:
    """Iterate and return the last state, with the latent states and inputs that its M-step used."""
    structure = problem.structure
    equations, rules = _equations(problem, None), Constraints.of(structure, options.shrinkage)
    state = State(start, *(np.zeros((*equations.past.shape[:2], width)) for width in (structure.p, structure.m)))
    trace: list[float] = []
    message = stopping.limit_reached(options.max_iter)
    try:
        while len(trace) < options.max_iter and not stopping.is_level(trace, options.tol):
            with np.errstate(all="ignore"):
                state, objective = paper_step(state, equations, rules, options.penalty)
            trace.append(objective)
            bar.update()
            if problem.gappy.any() and (len(trace) <= _FIRST_REDRAWS or len(trace) % stopping.PATIENCE == 0):
                equations = _equations(problem, complete(problem, state.system, delay(state.u), seed))
    except (FloatingPointError, np.linalg.LinAlgError):
        message = stopping.not_finite(len(trace) + 1)
    except KeyboardInterrupt:
        if not trace:
            raise
        message = stopping.INTERRUPTED
    if not trace:
        raise DataError("The first iteration was not finite. The paper's settings suit EEG in microvolts; try EM().")
    converged = stopping.is_level(trace, options.tol)
    return Estimate(
        system=state.system,
        u=state.u,
        input_cov=inner(state.u, state.u) / equations.count,
        converged=converged,
        message=f"Converged after {len(trace)} iterations." if converged else message,
        objective=np.array(trace),
        score=trace[-1],
        interrupted=message == stopping.INTERRUPTED,
        z=state.z,
    )


def _equations(problem: Problem, filled: list[np.ndarray] | None) -> Equations:
    return Equations(problem.batch(filled), problem.structure.lags, problem.structure.memory)
