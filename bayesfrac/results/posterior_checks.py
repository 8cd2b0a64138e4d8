"""Whether a posterior can be trusted, and what to do if not."""

from itertools import product
from typing import NamedTuple

import numpy as np
import xarray as xr

from bayesfrac.base.labels import CHAIN, DRAW
from bayesfrac.base.phrases import listing
from bayesfrac.results.arviz_adapter import bfmi, chain_statistics, pareto_k
from bayesfrac.results.diagnosis import Check
from bayesfrac.results.draws import DIMS

MAX_RHAT = 1.01
MIN_ESS = 400
MAX_DIVERGENT = 0.005
MIN_BFMI = 0.3
MOST_TYPICAL_WIDTH = 1.3
MOST_WIDTH = 2.0
_UNMOVED_SD = 0.8
_UNMOVED_SHIFT = 0.5
_LONGER = "Sample longer, with NUTS(draws=..., warmup=...)."
_SIGNLESS = ("A12", "A21", "B")


class Columns(NamedTuple):
    """The parameters that vary, one to a column."""

    names: np.ndarray
    values: np.ndarray  # (chain, draw, column)


def columns(draws: xr.Dataset, prior: xr.Dataset) -> Columns:
    """Those of `draws` that vary under the prior, so that a chain that never moved is not taken for a fixed one."""
    names, values = [], []
    for name in (name for name in DIMS if name in draws):
        variable, varies = draws[name], np.ptp(prior[name].values, axis=(0, 1)) > 0
        varies = (np.triu(varies) if name == "sigma1" else varies).ravel()
        labels = product(*(map(str, variable[dim].values) for dim in variable.dims[2:]))
        names.append(np.array([f"{name}[{', '.join(label)}]" for label in labels])[varies])
        values.append(variable.values.reshape(draws.sizes[CHAIN], draws.sizes[DRAW], -1)[..., varies])
    return Columns(np.concatenate(names), np.concatenate(values, axis=2))


def mixing_checks(draws: Columns, simplify: str, longer: str = _LONGER) -> tuple[Check, Check]:
    rhat, bulk, tail = chain_statistics(draws.values)
    ess = np.minimum(bulk, tail)
    worst = int(rhat.argmax())
    return (
        Check.of(
            "R-hat",
            rhat[worst],
            passed=rhat[worst] <= MAX_RHAT,
            finding=f"largest {rhat[worst]:.3f}, for {draws.names[worst]}; "
            f"{(rhat > MAX_RHAT).sum()} of {len(rhat)} above {MAX_RHAT}.",
            cure=longer if rhat[worst] < 1.1 else f"The chains found different answers. {simplify}",
        ),
        Check.of(
            "ESS",
            ess.min(),
            passed=ess.min() >= MIN_ESS,
            finding=f"smallest bulk {bulk.min():.0f} and tail {tail.min():.0f}, "
            f"worst for {draws.names[ess.argmin()]}; {MIN_ESS} wanted.",
            cure=longer,
        ),
    )


def sampler_checks(unthinned: dict[str, np.ndarray], target_accept: float, simplify: str) -> tuple[Check, ...]:
    """From the statistics (chain, transition) of every transition: thinning would flatter the BFMI."""
    cut_short = float(unthinned["reached_max_tree_depth"].mean())
    careful = next((value for value in (0.95, 0.99) if value > target_accept), None)
    smaller = f"Take smaller steps with NUTS(target_accept={careful}), or tighten the priors."
    return (
        divergence_check(unthinned["diverging"], smaller if careful else simplify),
        energy_check(unthinned["energy"], simplify),
        Check(
            "tree depth",
            cut_short,
            True,
            f"{cut_short:.0%} of transitions were cut short at the limit.",
            "This costs efficiency, not correctness. NUTS(max_tree_depth=...) lifts it." if cut_short > 0.25 else "",
        ),
    )


def divergence_check(diverging: np.ndarray, cure: str) -> Check:
    share = diverging.mean()
    finding = f"{share:.2%} of transitions; under {MAX_DIVERGENT:.1%} wanted."
    return Check.of("divergences", share, share < MAX_DIVERGENT, finding, cure)


def energy_check(energy: np.ndarray, simplify: str) -> Check:
    lowest = bfmi(energy).min()
    finding = f"lowest BFMI {lowest:.2f}; at least {MIN_BFMI} wanted."
    return Check.of("energy", lowest, lowest >= MIN_BFMI, finding, f"The sampler explores the tails slowly. {simplify}")


def svi_checks(elbo: np.ndarray, log_ratios: np.ndarray) -> tuple[Check, Check]:
    fifth = len(elbo) // 5
    before, last = elbo[-2 * fifth : -fifth], elbo[-fifth:]
    gain = last.mean() - before.mean()
    noise = np.sqrt((before.var() + last.var()) / fifth)
    k = pareto_k(log_ratios)
    return (
        Check.of(
            "ELBO",
            gain,
            passed=abs(gain) <= max(1.0, 4 * noise),
            finding=f"changed by {gain:.1f} (noise {noise:.1f}) over the last fifth of the steps.",
            cure="It had not levelled off. Raise SVI(steps=...), or lower its learning_rate.",
        ),
        Check(
            "Pareto k", k, True, f"{k:.2f}. It grows with the number of unknowns, so it is not held against the fit."
        ),
    )


def width_check(widths: np.ndarray, cure: str) -> Check:
    """`widths` are the posterior's width over an approximation's, along a few parameters."""
    typical = np.median(widths)
    return Check.of(
        "width",
        typical,
        passed=1 / MOST_TYPICAL_WIDTH <= typical <= MOST_TYPICAL_WIDTH and widths.max() <= MOST_WIDTH,
        finding=f"where probed, the posterior is {typical:.2f} times as wide as the approximation "
        f"({widths.min():.2f} to {widths.max():.2f}).",
        cure=f"Its intervals are not to be trusted. {cure}",
    )


def second_peak_checks(channels: list[str]) -> tuple[Check, ...]:
    """A note on the channels whose order has a second local maximum of nearly the same height, if there are any."""
    if not channels:
        return ()
    finding = f"The order of {listing(channels)} has a second peak, near 1 - alpha, that fits nearly as well."
    advice = 'The mode is one of the two. method="laplace" or "nuts" gives intervals that allow for both.'
    return (Check("second peak", None, True, finding, advice),)


def prior_check(posterior: Columns, prior: Columns) -> Check:
    """Which parameters the data barely moved. Those whose sign is arbitrary are compared by size."""
    signless = np.array([name.startswith(_SIGNLESS) for name in posterior.names])
    after, before = (
        np.where(signless, abs(side.values), side.values).reshape(-1, len(signless)) for side in (posterior, prior)
    )
    spread = before.std(0)
    unmoved = (after.std(0) > _UNMOVED_SD * spread) & (abs(after.mean(0) - before.mean(0)) < _UNMOVED_SHIFT * spread)
    if not unmoved.any():
        return Check("prior", 0.0, True, "The data moved every parameter.")
    names = listing(posterior.names[unmoved].tolist())
    finding = f"The data barely moved {unmoved.sum()} of {len(unmoved)} parameters: {names}."
    return Check(
        "prior",
        float(unmoved.mean()),
        True,
        finding,
        "Their intervals are the prior's; do not report them as findings.",
    )
