"""`contrast`: what differs between two fits, such as one person's in two conditions."""

from functools import cached_property
from itertools import product
from typing import NamedTuple

import numpy as np
import xarray as xr
from scipy.special import ndtri, stdtr

from bayesfrac.base.labels import DRAW, LAG, NODE, SOURCE, TARGET
from bayesfrac.base.phrases import listing
from bayesfrac.base.small_arrays import for_small_arrays
from bayesfrac.dynamics.coupling_prior import Shrinkage
from bayesfrac.errors import DataError, OptionError
from bayesfrac.groups.digest import check_not_literal, data_key, shared_settings
from bayesfrac.groups.effect import Effect
from bayesfrac.groups.jackknife import Model, Sample
from bayesfrac.groups.roster import check_settings
from bayesfrac.links import reversal, significance
from bayesfrac.links.evidence import LinkEvidence
from bayesfrac.links.lines import without_lines
from bayesfrac.links.robust_estimate import QUANTILES, RobustEstimate, robust_estimate
from bayesfrac.results.fit import Fit
from bayesfrac.results.reopening import problem_of
from bayesfrac.signals.channels import name_key

_GAIN_SHARES = (0.0, 0.5, 1.0)
"""Of a change in a channel's noise, in logarithms, that may be a change of its gain."""


def contrast(a: Fit, b: Fit) -> "TwoFits":
    """Fit `a` less fit `b`, for two fits of the same channels and settings to different data.

    It goes wherever `Group.contrast`'s result goes: `check_links`, `connectivity`, `report` and the plots. A link
    counts as changed only if no change in the two channels' loudness, or in their own rhythms, can explain it.

    Returns:
        A contrast, with `coupling`, `lagged_coupling`, `orders`, `summary(level)` and `plot(kind)`.
    """
    return TwoFits(a, b, "a", "b")


class _Side(NamedTuple):
    estimate: RobustEstimate
    expected: np.ndarray
    """(target, source, lag, lag): the covariance of a link that is present."""
    flow: np.ndarray
    flow_variance: np.ndarray
    flow_freedom: int


class TwoFits(Effect):
    """The difference between two fits. Made by `contrast`. Its coupling is in the data's units."""

    def __init__(self, a: Fit, b: Fit, name_a: str, name_b: str) -> None:
        places = _matched(a, b, name_a, name_b)
        self._name = f"{name_a} less {name_b}"
        self._channels = a.channels
        self._settings = shared_settings(a)
        self._sides = _side(a, np.arange(a.rank), name_a), _side(b, places, name_b)
        self._cautions = (*_cautions(a, name_a), *_cautions(b, name_b))
        first, second = (side.estimate for side in self._sides)
        if (first.free != second.free).any():
            raise DataError(f"{name_a} and {name_b} have different masks. Fit both with the same settings.")
        if self._settings["alpha"] == "fixed" and not np.allclose(first.orders, second.orders):
            raise DataError(f"{name_a} and {name_b} have different fixed orders. Fit both with the same alpha.")

    def __repr__(self) -> str:
        return f"<bayesfrac contrast: {self._name}>"

    @property
    def channels(self) -> list[str]:
        return list(self._channels)

    @property
    def _is_change(self) -> bool:
        return True

    def _combined(self, name: str) -> xr.DataArray:
        return self._differences[name].copy()

    @cached_property
    def _differences(self) -> xr.Dataset:
        a, b = (side.estimate for side in self._sides)
        rng, coupling = np.random.default_rng(0), a.coupling - b.coupling
        scores = ndtri((np.arange(QUANTILES) + 0.5) / QUANTILES)[:, None, None]
        variables = {
            "coupling": ((LAG, TARGET, SOURCE), coupling),
            "coupling_draws": (
                (DRAW, TARGET, SOURCE),
                coupling[0] + scores * np.hypot(a.coupling_sd, b.coupling_sd)[0],
            ),
            "order_draws": ((DRAW, NODE), a.orders - rng.permutation(b.orders)),
        }
        labels = dict.fromkeys([NODE, TARGET, SOURCE], self.channels)
        return xr.Dataset(variables, {**labels, LAG: np.arange(1, len(coupling) + 1)})

    def _link_evidence(self) -> LinkEvidence:
        return self._evidence

    @cached_property
    def _evidence(self) -> LinkEvidence:
        a, b = self._sides
        tested = a.estimate.free & ~np.eye(len(self.channels), dtype=bool)
        strength, p = np.full((2, *tested.shape), np.nan)
        if tested.any():
            strength[tested], p[tested] = _link_test(a, b, tested)
        t = abs(a.flow - b.flow) / np.sqrt(a.flow_variance + b.flow_variance)
        reversal_p = 2 * stdtr(min(a.flow_freedom, b.flow_freedom), -t)
        overlap = (a.estimate.overlap + b.estimate.overlap) / 2
        return LinkEvidence(self.channels, strength, p, reversal_p=reversal_p, overlap=overlap, warnings=self._cautions)

    def _samples(self) -> list[Sample]:
        return [_sample(side.estimate, sign) for side, sign in zip(self._sides, (1, -1), strict=True)]


def _sample(one: RobustEstimate, sign: int) -> Sample:
    orders = one.orders.mean(0)
    without = zip(one.weights + one.shifts, one.noise_without, strict=True)
    replicates = [[Model(weights, orders, noise)] for weights, noise in without]
    return Sample([sign], [Model(one.weights, orders, one.noise)], replicates)


def _matched(a: Fit, b: Fit, name_a: str, name_b: str) -> np.ndarray:
    """The place in b of each of a's channels."""
    for fit, name in ((a, name_a), (b, name_b)):
        if not isinstance(fit, Fit):
            raise OptionError(f"{name} is {type(fit).__name__}, not a fit. For a group, use its own contrast method.")
        check_not_literal(fit, name)
    check_settings(shared_settings(b), name_b, shared_settings(a), name_a)
    if data_key(a) == data_key(b):
        raise OptionError(f"{name_a} and {name_b} are fits of the same data. A contrast needs two recordings.")
    if a.recording.units and b.recording.units and a.recording.units != b.recording.units:
        raise DataError(f"{name_a} is in {a.recording.units}, but {name_b} in {b.recording.units}. Use one unit.")
    key = name_key if len(set(map(name_key, a.channels))) == a.rank else str
    ours, theirs = ({key(name): name for name in fit.channels} for fit in (a, b))
    if odd := [name for found, name in (ours | theirs).items() if (found in ours) != (found in theirs)]:
        raise DataError(f"Only one of {name_a} and {name_b} has {listing(odd)}. Fit both to the same channels.")
    return np.array([b.channels.index(theirs[found]) for found in ours])


def _cautions(fit: Fit, name: str) -> list[str]:
    said = {
        f"Fit {name} did not converge. {fit.message}": not fit.converged,
        f'The data of {name} has been filtered, which can pass for links. Fit with band="auto".': (
            fit.filtered and fit.bands is None
        ),
    }
    return [sentence for sentence, applies in said.items() if applies]


@for_small_arrays
def _side(fit: Fit, places: np.ndarray, name: str) -> _Side:
    problem, pairs = without_lines(problem_of(fit)), np.ix_(places, places)
    try:
        estimate = robust_estimate(fit, problem)
        flow, without = reversal.jackknifed_flow(problem, problem.scaling.to_system(fit.params).sigma1)
    except np.linalg.LinAlgError:
        raise DataError(
            f"The data of {name} cannot tell its parameters apart. Use fewer lags or latent nodes."
        ) from None
    scale = problem.scaling.scale
    expected = significance.expected_links(fit.shrinkage or Shrinkage.default(fit.rank), estimate.weights.shape[-1])
    expected = expected * (scale[:, None] / scale)[..., None, None] ** 2
    variance, count = reversal.jackknife_variance(without)
    return _Side(estimate.reordered(places), expected[pairs], flow[pairs], variance[pairs], int(count.min()) - 1)


def _link_test(a: _Side, b: _Side, tested: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """(pair,) strengths and p-values, by the account of "no change" that suits each pair best.

    A channel may be louder because its own noise is, which leaves its links as they are, or because its gain is, which
    scales them. And a link may enter its target's dynamics, or add to what is seen, so that its weights follow the
    target's own rhythm.
    """
    first, second = a.estimate, b.estimate
    target, source = np.nonzero(tested)
    louder = np.sqrt(np.diag(first.noise) / np.diag(second.noise))
    own_a, own_b = _own_filter(first), _own_filter(second)
    same = np.eye(own_a.shape[-1])
    rhythms = [(same, same), tuple(((own_a + own_b) / 2 @ np.linalg.inv(own))[target] for own in (own_a, own_b))]
    expected = (a.expected + b.expected)[tested] / 2
    results = []
    for of_target, of_source, (to_a, to_b) in product(_GAIN_SHARES, _GAIN_SHARES, rhythms):
        half = np.sqrt(louder[target] ** of_target / louder[source] ** of_source)[:, None, None]
        to_a, to_b = to_a / half, to_b * half
        change = (to_a @ first.weights[tested][..., None] - to_b @ second.weights[tested][..., None])[..., 0]
        covariance = to_a @ first.covariance[tested] @ to_a.mT + to_b @ second.covariance[tested] @ to_b.mT
        p, effects = significance.weighted_test(change, covariance, expected)
        size = np.einsum("pi,pij,pj->p", effects, (first.per_sample + second.per_sample)[tested] / 2, effects)
        results.append((np.sqrt(size) * significance.step_sign(effects), p))
    strengths, ps = np.array(results).swapaxes(0, 1)
    return strengths[ps.argmax(0), np.arange(len(target))], ps.max(0)


def _own_filter(estimate: RobustEstimate) -> np.ndarray:
    """(channel, lag, lag): the matrix that passes a link's weights through its target's own whitening filter."""
    own = np.einsum("iil->il", estimate.weights)
    taps = np.hstack([np.ones((len(own), 1)), -own])
    apart = np.subtract.outer(*[np.arange(own.shape[1])] * 2)
    return np.where(apart >= 0, taps[:, apart], 0)
