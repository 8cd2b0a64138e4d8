"""MAP, NUTS and SVI behind `fit`: from a problem to an estimate, its labelled draws and their diagnostics."""

from typing import Any

import jax
import numpy as np
import xarray as xr

from bayesfrac.base.labels import CHAIN, CHANNEL, DRAW, INPUT, LATENT, TIME, TRIAL, node_names
from bayesfrac.data.packing import unstack
from bayesfrac.data.recording import time_coords
from bayesfrac.dynamics.model import Trace, input_variance
from bayesfrac.dynamics.precision import float64, to_numpy
from bayesfrac.dynamics.priors import Priors, make_priors
from bayesfrac.dynamics.system import System
from bayesfrac.errors import BayesfracError, OptionError
from bayesfrac.inference.estimate import Estimate
from bayesfrac.inference.options import MAP, NUTS, SVI
from bayesfrac.inference.posterior import derived
from bayesfrac.inference.posterior.alignment import align
from bayesfrac.inference.posterior.mode import find_mode, needs_real_inputs
from bayesfrac.inference.posterior.neighbourhood import around
from bayesfrac.inference.posterior.nuts import Chains, run_nuts
from bayesfrac.inference.posterior.svi import run_svi
from bayesfrac.inference.posterior.target import Target, evaluate_all
from bayesfrac.inference.problem import Problem
from bayesfrac.results import posterior_checks
from bayesfrac.results.diagnosis import Check
from bayesfrac.results.draws import to_dataset

_START = MAP(max_iter=500)
_HOPELESS_RHAT = 1.3


@float64
def run_bayesian(
    problem: Problem,
    options: MAP | NUTS | SVI,
    replaced: dict[str, Any],
    seed: int,
    progress: bool | None,
    init: System | None,
) -> tuple[Estimate, xr.DataTree | None, tuple[Check, ...] | None]:
    if not isinstance(replaced, dict):
        raise OptionError(
            f"priors must be a dict from site names to NumPyro distributions, not {type(replaced).__name__}."
        )
    priors = for_mode = make_priors(problem.structure, replaced)
    if needs_real_inputs(priors):
        if isinstance(options, MAP) or options.likelihood != "exact":
            raise OptionError('A prior on u that rules out some values needs NUTS or SVI with likelihood="exact".')
        for_mode = {**priors, "u": make_priors(problem.structure)["u"]}
    if isinstance(options, MAP):
        return find_mode(problem, options, priors, seed, progress, init).estimate(options), None, None

    mode = find_mode(problem, _START, for_mode, seed, progress and None, init)
    if mode.interrupted:
        raise KeyboardInterrupt
    space, labeller = around(mode, problem, priors, options.likelihood), _Labeller(problem, replaced)
    prior = labeller.parameters(
        to_numpy(derived.sample_prior(problem.structure, priors, jax.random.PRNGKey(seed % 2**31))), 1
    )

    def needs_more(chains: Chains) -> bool:
        drawn = labeller.parameters(labeller.aligned(space.target, chains.vectors).system, len(chains.vectors))
        rhat, ess = posterior_checks.mixing_checks(posterior_checks.columns(drawn, prior))
        return not (rhat.passed and ess.passed) and (chains.thinning == 1 or float(rhat.value or 0) < _HOPELESS_RHAT)

    if isinstance(options, NUTS):
        chains = run_nuts(space, options, seed, progress, needs_more)
        vectors, objective = chains.vectors, np.zeros(0)
    else:
        vectors, objective, log_ratios = run_svi(space, options, seed, progress)
    draws = labeller.aligned(space.target, vectors)
    if not all(np.isfinite(leaf).all() for leaf in (*draws.system, draws.u)):
        raise BayesfracError(f"{options.name.upper()} produced draws that are not finite. Tighten the priors.")
    groups = labeller.groups(draws, derived.derive(problem, space.target, draws, seed, progress), len(vectors))

    varying = posterior_checks.columns(groups["posterior"], prior)
    checks: tuple[Check, ...]
    if isinstance(options, NUTS):
        checks = (
            *posterior_checks.mixing_checks(varying),
            *posterior_checks.sampler_checks(chains.stats, chains.divergent),
        )
        stats = {name: ((CHAIN, DRAW), values) for name, values in chains.stats.items()}
        coords = {name: groups["posterior"][name] for name in (CHAIN, DRAW)}
        groups["sample_stats"] = xr.Dataset(stats, coords, {"thinning": chains.thinning})
    else:
        checks = posterior_checks.svi_checks(objective, log_ratios)
    checks = (*checks, posterior_checks.prior_check(varying, posterior_checks.columns(prior, prior)))

    failed = " ".join(f"{check.name}: {check.finding} {check.advice}" for check in checks if not check.passed)
    message = f"Failed its diagnostics. {failed}" if failed else f"Passed its diagnostics, with {len(draws.u):,} draws."
    system, u = jax.tree.map(lambda leaf: leaf.mean(0), (draws.system, draws.u))
    input_cov = float(input_variance(priors)) * np.eye(problem.structure.p)
    estimate = Estimate(system, u, input_cov, not failed, message, objective)
    return estimate, xr.DataTree.from_dict({**groups, "prior": prior}), checks


class _Labeller:
    """Turns stacks of draws on scaled data into labelled groups in the data's units."""

    def __init__(self, problem: Problem, replaced: Priors) -> None:
        self.problem, self.replaced = problem, replaced
        self.nodes = node_names(problem.channels, problem.structure.m)

    def aligned(self, target: Target, vectors: np.ndarray) -> Trace:
        draws = evaluate_all(target, vectors.reshape(-1, vectors.shape[-1]))[1]
        return Trace(*align(draws.system, draws.u, target.structure, self.replaced), draws.x)

    def parameters(self, draws: System, chains: int) -> xr.Dataset:
        stack = System(*(_by_chain(leaf, chains) for leaf in self.problem.scaling.to_data_units(draws)))
        return to_dataset(stack, self.nodes, self.problem.recording.known_names)

    def groups(self, draws: Trace, extra: derived.Derived, chains: int) -> dict[str, xr.Dataset]:
        problem, scaling = self.problem, self.problem.scaling
        posterior, times = self.parameters(draws.system, chains), time_coords(problem.recording)
        u, terms, predictive, z = (_by_chain(unstack(leaf, problem.lengths), chains) for leaf in (draws.u, *extra))
        for name, dim, values in (("u", INPUT, u), ("z", LATENT, z)):
            if values.size:
                posterior = posterior.assign({name: ((CHAIN, DRAW, TIME, dim), values)}).assign_coords(times)

        seen = ~np.isnan(np.concatenate(problem.trials))
        counted = np.concatenate([np.arange(length) >= problem.warmup for length in problem.lengths]) & seen.any(1)
        coords = {CHAIN: posterior[CHAIN], DRAW: posterior[DRAW], **times}
        scored = xr.Dataset({"x": ((CHAIN, DRAW, TIME), terms[..., 0] - seen @ np.log(scaling.scale))}, coords)
        if TRIAL in times:
            scored = scored.assign_coords(row=(TIME, np.arange(len(seen))))
        predicted = {"x": ((CHAIN, DRAW, TIME, CHANNEL), predictive * scaling.scale + scaling.mean)}
        return {
            "posterior": posterior,
            "log_likelihood": scored.isel({TIME: counted}),
            "posterior_predictive": xr.Dataset(predicted, {**coords, CHANNEL: problem.channels}),
        }


def _by_chain(draws: np.ndarray, chains: int) -> np.ndarray:
    return draws.reshape(chains, len(draws) // chains, *draws.shape[1:])
