"""Algorithm 1 as the authors' program runs it: Haar orders, a random start, and no safeguards."""

from dataclasses import replace
from typing import Any

import numpy as np

from bayesfrac.base.progress import progress_bar
from bayesfrac.dynamics.compiling import compiled
from bayesfrac.dynamics.precision import float64, to_numpy
from bayesfrac.dynamics.system import System
from bayesfrac.errors import DataError
from bayesfrac.inference.em import loop, regression
from bayesfrac.inference.em.autoregression import fit_autoregression, observed_part
from bayesfrac.inference.em.iteration import State, iterate
from bayesfrac.inference.em.start import given_start
from bayesfrac.inference.em.stretch import PATIENCE
from bayesfrac.inference.estimate import Estimate
from bayesfrac.inference.missing import complete
from bayesfrac.inference.options import EM
from bayesfrac.inference.orders import haar_orders
from bayesfrac.inference.problem import Problem

MEMORY, NOISE = 20, "isotropic"
_ROUNDS_WITHOUT_LATENT = 50
_TOL = 1e-9

_iterate = compiled("settings")(iterate)


@float64
def run_paper(problem: Problem, options: EM, seed: int, progress: bool | None, init: System | None = None) -> Estimate:
    """Latent nodes whose orders are not given get the mean order of the channels."""
    n, m, p = problem.structure.n, problem.structure.m, problem.structure.p
    orders = problem.structure.alpha.copy()
    if np.isnan(orders[:n]).any():
        orders[:n] = haar_orders(problem.trials)
    orders[np.isnan(orders)] = orders[:n].mean()
    structure = replace(problem.structure, alpha=np.clip(orders, -0.99, 3))
    problem = replace(problem, structure=structure)

    with progress_bar(progress, None, "EM") as bar:
        if init is not None:
            return _repeat(problem, given_start(init, structure, rescale=False), options, seed, bar)
        plain = fit_autoregression(problem.batch(), structure, options.shrinkage).system
        B1 = np.where(plain.A.any(0), plain.A, np.eye(n))[:, np.arange(p) % n]
        observed = replace(problem, structure=replace(observed_part(structure), p=p))
        without = _repeat(observed, plain._replace(B=B1), replace(options, max_iter=_ROUNDS_WITHOUT_LATENT), seed, bar)
        if not m:
            return without
        if without.interrupted:
            raise KeyboardInterrupt

        rng, known = np.random.default_rng(seed), without.system
        fits: list[Estimate] = []
        while len(fits) <= options.restarts and not (fits and fits[-1].interrupted):
            A, B = rng.uniform(-1, 1, (n + m, n + m)), rng.uniform(-1, 1, (n + m, p))
            A[:n, :n], B[:n] = known.A, known.B
            C = np.pad(known.C, ((0, m), (0, 0)))
            start = System(structure.alpha, A * structure.free, known.A_lags, B, C, np.eye(n), np.eye(m))
            fits.append(_repeat(problem, start, options, seed, bar))
        return max(fits, key=lambda fit: fit.score)


def _repeat(problem: Problem, start: System, options: EM, seed: int, bar: Any) -> Estimate:
    """Iterate and return the last state, with the latent states and inputs that its M-step used."""
    lags, settings = max(problem.structure.lags, 1), loop.settings_of(problem, options)
    data, rules = loop.prepare(problem.batch(), lags), regression.constraints(problem.structure, options.shrinkage)
    state, z = State(start, np.zeros((*data.batch.weight.shape, problem.structure.p))), None
    trace: list[float] = []
    converged, message = False, loop.limit_reached(options)
    try:
        while len(trace) < options.max_iter and not converged:
            after, info = _iterate(state, data, rules, options.penalty, _TOL, settings)
            if not (info.finite and np.isfinite(info.objective) and _positive(after.system)):
                message = loop.failure(len(trace) + 1)
                break
            state, z = after, np.array(info.z)
            trace.append(float(info.objective))
            bar.update()
            if len(trace) > PATIENCE and np.ptp(trace[-1 - PATIENCE :]) < PATIENCE * options.tol:
                converged, message = True, f"Converged after {len(trace)} iterations."
            if problem.gappy.any() and (len(trace) <= 3 or len(trace) % PATIENCE == 0):
                data = loop.prepare(problem.batch(complete(problem, *to_numpy(state), seed=seed)), lags)
    except KeyboardInterrupt:
        if not trace:
            raise
        message = loop.INTERRUPTED
    if not trace:
        raise DataError("The first iteration was not finite. The paper's settings suit EEG in microvolts; try EM().")
    system, u = to_numpy(state)
    input_cov = loop.input_covariance(u, data)
    return Estimate(
        system, u, input_cov, converged, message, np.array(trace), trace[-1], message == loop.INTERRUPTED, z
    )


def _positive(system: System) -> bool:
    spectra = (np.linalg.eigvalsh(cov) for cov in (system.sigma1, system.sigma2) if len(cov))
    return all(values[0] > 1e-14 * values[-1] for values in spectra)
