"""The debiased estimate: the links as the data alone gives them. The link test and groups are both built on it.

A fit's own links are shrunk towards zero and towards each other, which leaks a strong link into its neighbours, and
adds up to a bias over many subjects. One Newton step on the likelihood alone undoes that (Le Cam's one-step estimator).
"""

import numpy as np

from bayesfrac.data import packing
from bayesfrac.dynamics.coupling_prior import Shrinkage
from bayesfrac.dynamics.fractional import convolve, delay
from bayesfrac.inference.estimate import Estimate
from bayesfrac.inference.gaussian import check_gaussian_size
from bayesfrac.inference.imputation import complete
from bayesfrac.inference.problem import Problem, count_parameters
from bayesfrac.likelihood.periodogram import ALL_FREQUENCIES, Periodogram, periodogram
from bayesfrac.links.band_residuals import band_residuals
from bayesfrac.links.estimates import Coefficients, Debiased
from bayesfrac.links.fisher_scoring import fisher_scoring
from bayesfrac.links.kronecker_scoring import kronecker_scoring
from bayesfrac.links.least_squares import least_squares

_MOST_DENSE = 3000
"""Parameters. Their information takes about a second to invert."""
_DRAWS_FOR_ALL_MISSING, _MOST_DRAWS = 40, 8
_SHORTLY = 12
"""Samples. A channel with a memory shows what drove it for some time, so a source need not be seen at lag 1."""


def debiased(problem: Problem, estimate: Estimate, seed: int, *, links_only: bool = False) -> Debiased:
    """The estimate's inputs `u` are taken as given, and those of covariance `input_cov` count as noise.

    If it has a `shrinkage`, links that line up with the latent nodes' loadings keep that prior. Gaps are drawn
    afresh: the fit has adapted to the values that its own `seed` gave. `links_only` allows a quicker way for a large
    model, which leaves the orders and the channels' own lags rough.
    """
    if not problem.gappy.any():
        return _of_complete(problem, estimate, problem.trials, links_only)
    seen, both_seen = _shares_seen(problem)
    draws = min(1 + int(_DRAWS_FOR_ALL_MISSING * (1 - seen.min())), _MOST_DRAWS)
    completed = (complete(problem, estimate.system, delay(estimate.u), seed + 1 + draw) for draw in range(draws))
    found = [_of_complete(problem, estimate, trials, links_only) for trials in completed]
    return found[0]._replace(
        links=_averaged([one.links for one in found], both_seen),
        known=_averaged([one.known for one in found], seen[:, None]),
        order_curves=np.mean([one.order_curves for one in found], axis=0) * seen[:, None],
    )


def _of_complete(problem: Problem, estimate: Estimate, trials: list[np.ndarray], links_only: bool) -> Debiased:
    structure, system = problem.structure, estimate.system
    is_small = count_parameters(structure) <= _MOST_DENSE
    if problem.in_frequency:
        residuals = band_residuals(problem, system, trials)
    else:
        regression = least_squares(problem, system, trials, delay(estimate.u))
        if not (structure.m and is_small):
            return regression
        residuals = regression.residuals

    parts = zip(trials, estimate.u, problem.known, strict=True)
    columns = [np.hstack([x, u[: len(x)], known]) for x, u, known in parts]
    data = periodogram(columns, problem.bands or ALL_FREQUENCIES, structure.lags)
    data = Periodogram(*(values[data.count > 0] for values in data))
    if links_only and not (is_small or structure.m or structure.p or structure.sensor_noise):
        return kronecker_scoring(
            system, structure, data, residuals, estimate.shrinkage or Shrinkage.default(structure.n)
        )
    check_gaussian_size(problem)
    found = fisher_scoring(system, structure, data, estimate.input_cov, residuals, estimate.shrinkage)
    return found if problem.in_frequency else found._replace(shared=None)


def _shares_seen(problem: Problem) -> tuple[np.ndarray, np.ndarray]:
    """Of the samples that count: those with each channel, and (target, source) with the source shortly before too."""
    seen = packing.stack([~np.isnan(trial) for trial in problem.trials])
    counted = (problem.batch().weight > 0) & seen.any(-1)
    window = np.ones((_SHORTLY, 1))
    lately = delay(convolve(seen, window) / convolve(np.ones_like(seen), window))
    return seen[counted].mean(0), seen[counted].T @ lately[counted] / counted.sum()


def _averaged(draws: list[Coefficients], share_seen: np.ndarray) -> Coefficients:
    """Multiple imputation. Values that were drawn tell nothing, so the covariance is that of the share seen."""
    covariance = np.mean([one.covariance for one in draws], axis=0) / np.maximum(share_seen, 1e-6)[..., None, None]
    return draws[0]._replace(estimate=np.mean([one.estimate for one in draws], axis=0), covariance=covariance)
