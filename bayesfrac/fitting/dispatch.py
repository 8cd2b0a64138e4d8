"""The one entry point for every inference method."""

import json
from dataclasses import asdict, replace
from typing import Any, Literal

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from bayesfrac.base import checks, limits
from bayesfrac.base.labels import CHANNEL
from bayesfrac.base.phrases import listing
from bayesfrac.data.packing import unstack
from bayesfrac.data.recording import Recording, as_recording
from bayesfrac.dynamics.fractional import ORDER_BOUNDS
from bayesfrac.dynamics.params import Params
from bayesfrac.dynamics.system import System
from bayesfrac.errors import ConvergenceWarning, OptionError, warn
from bayesfrac.inference.em import paper
from bayesfrac.inference.em.autoregression import choose_lags
from bayesfrac.inference.em.loop import run_em
from bayesfrac.inference.estimate import Estimate
from bayesfrac.inference.options import EM, Method, as_method
from bayesfrac.inference.orders import haar_orders, likelihood_orders
from bayesfrac.inference.problem import Problem, make_problem
from bayesfrac.results.fit import Fit


def fit(
    data: Any,
    *,
    n_latent: int = 0,
    n_inputs: int = 0,
    alpha: ArrayLike | None = None,
    latent_alpha: ArrayLike | None = None,
    memory: int | Literal["auto"] | None = "auto",
    lags: int | Literal["auto"] = 1,
    noise: str = "auto",
    feedback: bool = True,
    mask: ArrayLike | None = None,
    known_inputs: Any = None,
    priors: dict[str, Any] | None = None,
    init: Params | Fit | None = None,
    method: str | Method = "em",
    seed: int = 0,
    progress: bool | None = None,
) -> Fit:
    """Learn a long-memory network with hidden nodes and unknown inputs.

    Args:
        data: An array (time, channel) or (time,), DataFrame, DataArray, MNE Raw or Epochs, a path, or a list of
            these as trials. NaN means missing.
        n_latent: Number of hidden nodes.
        n_inputs: Number of unknown inputs.
        alpha: Fixes the channels' orders: one for all, or one each. By default they are estimated.
        latent_alpha: The same for the hidden nodes.
        memory: The last lag of the fractional difference; None is full memory. "auto" is full memory, or 20 with
            `EM.paper()`.
        lags: How many past samples of the channels drive them directly, or "auto" to choose by forecast error. 1 is
            the paper's model, and 0 fixes A11 at zero. Rhythms and mains hum need several.
        noise: The channels' noise covariance: "full", "diagonal" or "isotropic". "auto" is full, or isotropic with
            `EM.paper()`.
        feedback: False fixes A21 at zero, so that the channels do not drive the hidden nodes.
        mask: False where `A[i, j]`, the effect of j on i, is fixed at zero. It covers the channels or all nodes.
        known_inputs: Stimuli or regressors, one row a sample. Row t drives step t + 1.
        priors: NumPyro distributions by site name, replacing the defaults of MAP, NUTS and SVI.
        init: Parameters, or a fit, to start from.
        method: "em", "map", "nuts" or "svi", or an options object such as `NUTS(draws=2000)`.
        seed: The same seed gives the same fit.
        progress: Whether to show a progress bar. By default one shows in terminals and notebooks.

    Returns:
        The fit. If it is not to be trusted, `converged` is False and a `ConvergenceWarning` says why.
    """
    options, seed = as_method(method), checks.whole("seed", seed, 0, 2**63 - 1)
    as_published = isinstance(options, EM) and not options.safeguards
    if priors and isinstance(options, EM):
        raise OptionError('EM takes no priors. Use method="map", "nuts" or "svi", or set EM(shrinkage=...).')
    problem = make_problem(
        as_recording(data, known_inputs),
        n_latent=n_latent,
        n_inputs=n_inputs,
        alpha=alpha,
        latent_alpha=latent_alpha,
        memory=(paper.MEMORY if as_published else None) if _is_auto(memory) else memory,
        lags=1 if _is_auto(lags) else lags,
        noise=(paper.NOISE if as_published else "full") if _is_auto(noise) else noise,
        feedback=feedback,
        mask=mask,
        scale=not as_published,
        at_rest=as_published,
    )
    init = init.params if isinstance(init, Fit) else init
    if _is_auto(lags):
        problem = problem.with_lags(len(init.A_lags) + 1 if isinstance(init, Params) else choose_lags(problem))
    start = None if init is None else _start(init, problem)

    posterior = checked = None
    if not isinstance(options, EM):
        from bayesfrac.fitting.posteriors import (
            run_bayesian,  # NumPyro and ArviZ are slow to import, and EM needs neither
        )

        estimate, posterior, checked = run_bayesian(problem, options, priors or {}, seed, progress, start)
    elif as_published:
        estimate = paper.run_paper(problem, options, seed, progress, start)
    else:
        estimate = run_em(problem, options, seed, progress, start)[0]

    structure, z_sd = problem.structure, None
    z = None if estimate.z is None else unstack(estimate.z, problem.lengths)
    if posterior is not None and structure.m:
        drawn = np.asarray(posterior["posterior"]["z"])
        z, z_sd = drawn.mean((0, 1)), drawn.std((0, 1))
    settings = {
        "n_latent": structure.m,
        "n_inputs": structure.p,
        "alpha": _plain(alpha),
        "latent_alpha": _plain(latent_alpha),
        "memory": structure.memory,
        "lags": structure.lags,
        "noise": structure.noise,
        "feedback": feedback,
        "mask": _plain(mask),
        "priors": {name: type(prior).__name__ for name, prior in (priors or {}).items()},
        "seed": seed,
        "options": asdict(options),
    }
    result = Fit(
        params=problem.scaling.to_params(estimate.system, structure.memory),
        method=options.name,
        converged=estimate.converged,
        message=estimate.message,
        interrupted=estimate.interrupted,
        notices=(*problem.recording.notices, *_orders_at_bounds(problem, estimate)),
        settings=json.loads(json.dumps(settings, default=_plain)),
        objective=estimate.objective,
        recording=problem.recording,
        basis=problem.basis,
        free=structure.free,
        warmup=problem.warmup,
        u=unstack(estimate.u, problem.lengths),
        input_cov=estimate.input_cov,
        z=z,
        z_sd=z_sd,
        posterior=posterior,
        checks=checked,
    )
    if not result.converged:
        warn(result.message, ConvergenceWarning)
    return result


def estimate_order(data: Any, method: str = "likelihood", *, lags: int = 0) -> xr.DataArray:
    """One fractional order a channel, each channel taken alone.

    Args:
        data: Anything that `fit` takes.
        method: "likelihood", or "haar" for the paper's wavelet slope.
        lags: For "likelihood", how many of the channel's own past samples absorb short memory.
    """
    checks.choice("method", method, ("likelihood", "haar"))
    recording, lags = as_recording(data), checks.whole("lags", lags, 0, limits.MAX_LAGS)
    orders = []
    for column, name in enumerate(recording.channels):
        problem = make_problem(_one_channel(recording, column), lags=lags)
        if method == "haar":
            orders.append(haar_orders(problem.trials)[0])
            continue
        order = likelihood_orders(problem.batch(), lags, None, np.ones(1, bool), refinements=2)[0]
        if problem.gappy.any():
            order = run_em(problem, EM(), 0, False)[0].system.alpha[0]
        if not ORDER_BOUNDS[0] < order < ORDER_BOUNDS[1]:
            warn(_at_bound([name]), ConvergenceWarning)
        orders.append(order)
    return xr.DataArray(orders, {CHANNEL: list(recording.channels)}, CHANNEL, "alpha")


def _one_channel(recording: Recording, column: int) -> Recording:
    trials = tuple(replace(trial, values=trial.values[:, [column]]) for trial in recording.trials)
    return replace(recording, trials=trials, channels=(recording.channels[column],))


def _is_auto(value: Any) -> bool:
    return isinstance(value, str) and value == "auto"


def _plain(value: Any) -> Any:
    return None if value is None else np.asarray(value).tolist()


def _start(init: Any, problem: Problem) -> System:
    if not isinstance(init, Params):
        raise OptionError(f"init must be a Params or a fit, not {type(init).__name__}.")
    structure = problem.structure
    sizes = {
        "channels": (init.n_observed, structure.n),
        "n_latent": (init.n_latent, structure.m),
        "n_inputs": (init.n_inputs, structure.p),
        "lags": (len(init.A_lags) + 1, max(structure.lags, 1)),
        "known inputs": (len(init.known_mean), structure.k),
    }
    for name, (given, wanted) in sizes.items():
        if given != wanted:
            raise OptionError(f"init has {name} = {given}, but this fit has {wanted}. Make them the same.")
    return problem.scaling.to_system(init)


def _at_bound(names: list[str]) -> str:
    return (
        f"The order of {listing(names)} met a bound of the range {ORDER_BOUNDS}, so it is a limit and not an "
        "estimate. Difference a very smooth channel, or fit more lags."
    )


def _orders_at_bounds(problem: Problem, estimate: Estimate) -> list[str]:
    n = problem.structure.n
    near = abs(estimate.system.alpha[:n, None] - ORDER_BOUNDS).min(1) < 0.01
    stuck = np.array(problem.channels)[near & np.isnan(problem.structure.alpha[:n])].tolist()
    if stuck:
        warn(_at_bound(stuck), ConvergenceWarning)
    return [_at_bound(stuck)] if stuck else []
