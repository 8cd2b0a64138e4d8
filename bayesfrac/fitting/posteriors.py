"""MAP, Laplace, NUTS and SVI behind `fit`: from a problem to an estimate, its labelled draws and their diagnostics.

NumPyro is slow to import, and MAP and Laplace on a band do without it, so what needs it is imported where it is used.
"""

from dataclasses import replace
from typing import Any

import jax
import numpy as np
import xarray as xr

from bayesfrac.base.labels import CHAIN, DRAW, INPUT, LATENT, TIME, node_names
from bayesfrac.base.progress import progress_bar
from bayesfrac.data.packing import unstack
from bayesfrac.data.recording import time_coords
from bayesfrac.dynamics.default_priors import draw_sites, log_priors
from bayesfrac.dynamics.precision import float64
from bayesfrac.dynamics.sites import Sites, assemble
from bayesfrac.dynamics.system import System
from bayesfrac.errors import BayesfracError, OptionError
from bayesfrac.fitting.method_choice import resolved
from bayesfrac.fitting.outcome import Outcome
from bayesfrac.inference.estimate import Estimate
from bayesfrac.inference.options import MAP, NUTS, SVI, Laplace
from bayesfrac.inference.posterior import laplace
from bayesfrac.inference.posterior.alignment import align
from bayesfrac.inference.posterior.coordinates import has_support
from bayesfrac.inference.posterior.density import Density
from bayesfrac.inference.posterior.latent_draws import draw_latent
from bayesfrac.inference.posterior.mode import find_mode, stable_near
from bayesfrac.inference.posterior.optimisation import Mode
from bayesfrac.inference.posterior.profile_map import find_profile_map
from bayesfrac.inference.posterior.quadratic import is_measured
from bayesfrac.inference.problem import Problem
from bayesfrac.models.trace import Trace
from bayesfrac.results import advice, posterior_checks
from bayesfrac.results.diagnosis import Check
from bayesfrac.results.draws import to_dataset

_START = MAP(max_iter=500)
_HOPELESS_RHAT = 1.3


@float64
def run_bayesian(
    problem: Problem,
    options: MAP | Laplace | NUTS | SVI,
    replaced: dict[str, Any],
    seed: int,
    progress: bool | None,
    init: System | None,
) -> Outcome:
    options = resolved(options, problem)
    for_mode = _priors_for_mode(problem, options, replaced)
    if isinstance(options, MAP):
        mode = find_mode(problem, options, for_mode, seed, progress, init)
        estimate = (stable_near(mode) if mode.converged else mode).estimate("MAP", options.max_iter)
        notes = posterior_checks.second_peak_checks([problem.channels[channel] for channel in mode.bimodal])
        return Outcome(estimate, checks=notes)
    if isinstance(options, Laplace):
        laplace.check_size(problem, replaced)
    mode_options = options.for_mode() if isinstance(options, Laplace) else _START
    mode = find_mode(problem, mode_options, for_mode, seed, progress and None, init)
    if mode.interrupted:
        raise KeyboardInterrupt
    run = _Run(problem, mode, replaced, seed, progress)
    if isinstance(options, Laplace):
        return run.laplace(options)
    return run.nuts(options) if isinstance(options, NUTS) else run.svi(options)


def _priors_for_mode(problem: Problem, options: MAP | Laplace | NUTS | SVI, replaced: Any) -> Sites:
    """The user's priors, checked. The mode needs inputs that can take any value."""
    if not isinstance(replaced, dict):
        kind = type(replaced).__name__
        raise OptionError(f"priors must be a dict from site names to NumPyro distributions, not {kind}.")
    if replaced:
        from bayesfrac.dynamics.priors import make_priors

        make_priors(problem.structure, replaced)
    if "u" not in replaced or has_support(replaced["u"], "real"):
        return replaced
    if isinstance(options, MAP | Laplace) or options.likelihood != "exact":
        raise OptionError('A prior on u that rules out some values needs NUTS or SVI with likelihood="exact".')
    return {site: prior for site, prior in replaced.items() if site != "u"}


class _Run:
    """A posterior method from the mode on."""

    def __init__(self, problem: Problem, mode: Mode, replaced: Sites, seed: int, progress: bool | None) -> None:
        self.problem = problem
        self.mode = mode
        self.replaced = replaced
        self.seed = seed
        self.progress = progress
        self.simplify = advice.simplify(problem.structure)
        self.prior_sites = draw_sites(problem.structure, replaced, mode.shrinkage, seed)
        self.prior = _labelled(problem, assemble(problem.structure, self.prior_sites), chains=1)

    def laplace(self, options: Laplace) -> Outcome:
        draws, widths = laplace.run_laplace(
            self.problem, self.mode, options, self.prior_sites, self.seed, self.progress
        )
        centre = stable_near(self.mode).estimate("Laplace", options.max_iter)
        checks = (
            Check("mode", None, centre.converged, centre.message),
            posterior_checks.width_check(widths, advice.sample_instead(self.problem.structure, self.simplify)),
        )
        return self._outcome(centre, draws, self._posterior(draws, chains=1), checks)

    def nuts(self, options: NUTS) -> Outcome:
        from bayesfrac.inference.posterior.nuts import Chains, run_nuts
        from bayesfrac.inference.posterior.reparameterisation import around

        with progress_bar(self.progress and None, None, "Curvature"):
            space = around(self.mode, self.problem, self.replaced, options.likelihood)

        def needs_more(chains: Chains) -> bool:
            drawn = _labelled(self.problem, self._aligned(space.target, chains.vectors).system, options.chains)
            rhat, ess = self._mixing(drawn)
            hopeful = chains.thinning == 1 or float(rhat.value or 0) < _HOPELESS_RHAT
            return hopeful and not (rhat.passed and ess.passed)

        chains = run_nuts(space, options, self.seed, self.progress, needs_more)
        draws = self._aligned(space.target, chains.vectors)
        posterior = self._posterior(draws, options.chains, self._latent(draws, options.likelihood))
        checks = (
            *self._mixing(posterior),
            *posterior_checks.sampler_checks(chains.unthinned, options.target_accept, self.simplify),
            Check("chains", None, True, chains.describe()),
        )
        stats = {name: ((CHAIN, DRAW), values) for name, values in chains.stats.items()}
        coords = {name: posterior[name] for name in (CHAIN, DRAW)}
        sample_stats = xr.Dataset(stats, coords, {"thinning": chains.thinning})
        centre = self._mean(space.target, draws, np.zeros(0))
        return self._outcome(centre, draws, posterior, checks, sample_stats=sample_stats)

    def svi(self, options: SVI) -> Outcome:
        from bayesfrac.inference.posterior.reparameterisation import around
        from bayesfrac.inference.posterior.svi import run_svi

        with progress_bar(self.progress and None, None, "Curvature", "gradient") as bar:
            space = around(self.mode, self.problem, self.replaced, options.likelihood)
            if options.guide == "correlated" and is_measured(self.problem):
                space = space._replace(
                    profile_map=jax.device_put(find_profile_map(self.mode, bool(options.refine), bar))
                )
        guide = run_svi(space, options, self.seed, self.progress)
        draws = self._aligned(space.target, guide.vectors)
        other = 'Use SVI(guide="correlated").' if options.guide == "meanfield" else 'Use method="laplace".'
        checks = (
            *posterior_checks.svi_checks(guide.elbo, guide.log_ratios),
            posterior_checks.width_check(guide.widths, other),
        )
        posterior = self._posterior(draws, 1, self._latent(draws, options.likelihood))
        return self._outcome(self._mean(space.target, draws, guide.elbo), draws, posterior, checks)

    def _outcome(
        self, centre: Estimate, draws: Trace, posterior: xr.Dataset, checks: tuple[Check, ...], **groups: xr.Dataset
    ) -> Outcome:
        columns = (posterior_checks.columns(one, self.prior) for one in (posterior, self.prior))
        terms = log_priors(self.problem.structure, self.replaced, self.mode.shrinkage, draws.system)
        log_prior = xr.Dataset(
            {site: ((CHAIN, DRAW), _by_chain(term, posterior.sizes[CHAIN])) for site, term in terms.items()},
            {name: posterior[name] for name in (CHAIN, DRAW)},
        )
        groups = {"posterior": posterior, "prior": self.prior, "log_prior": log_prior, **groups}
        return judged(centre, groups, (*checks, posterior_checks.prior_check(*columns)))

    def _mean(self, target: Density, draws: Trace, objective: np.ndarray) -> Estimate:
        system, u = jax.tree.map(lambda leaf: leaf.mean(0), (draws.system, draws.u))
        input_cov = float(target.coordinates.input_variance) * np.eye(self.problem.structure.p)
        return Estimate(system, u, input_cov, False, "", objective, shrinkage=self.mode.shrinkage)

    def _mixing(self, draws: xr.Dataset) -> tuple[Check, Check]:
        return posterior_checks.mixing_checks(posterior_checks.columns(draws, self.prior), self.simplify)

    def _aligned(self, target: Density, vectors: np.ndarray) -> Trace:
        draws = target.traces(vectors.reshape(-1, vectors.shape[-1]))
        return Trace(*align(draws.system, draws.u, target.structure, self.replaced), draws.x)

    def _latent(self, draws: Trace, likelihood: str) -> np.ndarray | None:
        structure = self.problem.structure
        if not structure.m or structure.sensor_noise:
            return None
        return draw_latent(self.problem, draws, likelihood == "exact", self.seed, self.progress and None)

    def _posterior(self, draws: Trace, chains: int, z: np.ndarray | None = None) -> xr.Dataset:
        if not all(np.isfinite(leaf).all() for leaf in (*draws.system, draws.u)):
            raise BayesfracError(f"Some draws are not finite. Tighten the priors. {self.simplify}")
        return labelled_posterior(self.problem, draws, chains, z)


def judged(centre: Estimate, groups: dict[str, xr.Dataset], checks: tuple[Check, ...]) -> Outcome:
    """It has converged if it passed every check."""
    failed = " ".join(f"{check.name}: {check.finding} {check.advice}" for check in checks if not check.passed)
    count = groups["posterior"].sizes[CHAIN] * groups["posterior"].sizes[DRAW]
    message = f"Failed its diagnostics. {failed}" if failed else f"Passed its diagnostics, with {count:,} draws."
    return Outcome(replace(centre, converged=not failed, message=message), xr.DataTree.from_dict(groups), checks)


def labelled_posterior(problem: Problem, draws: Trace, chains: int, z: np.ndarray | None = None) -> xr.Dataset:
    """In the data's units."""
    posterior = _labelled(problem, draws.system, chains)
    for name, dim, values in (("u", INPUT, draws.u), ("z", LATENT, z)):
        if values is not None and values.size:
            variable = (CHAIN, DRAW, TIME, dim), _by_chain(unstack(values, problem.lengths), chains)
            posterior = posterior.assign({name: variable}).assign_coords(time_coords(problem.recording))
    return posterior


def _labelled(problem: Problem, draws: System, chains: int) -> xr.Dataset:
    stack = System(*(_by_chain(leaf, chains) for leaf in problem.scaling.to_data_units(draws)))
    return to_dataset(stack, node_names(problem.channels, problem.structure.m), problem.recording.known_names)


def _by_chain(draws: np.ndarray, chains: int) -> np.ndarray:
    return draws.reshape(chains, len(draws) // chains, *draws.shape[1:])
