"""Whether a posterior can be trusted, and what to do if not."""

from itertools import product
from typing import NamedTuple

import numpy as np
import xarray as xr
from scipy.stats import genpareto

from bayesfrac.base.labels import CHAIN, DRAW
from bayesfrac.base.phrases import listing
from bayesfrac.results.arviz_adapter import chain_statistics
from bayesfrac.results.diagnosis import Check
from bayesfrac.results.draws import DIMS

MAX_RHAT, MIN_ESS, MAX_DIVERGENT, MIN_BFMI, MAX_PARETO_K = 1.01, 400, 0.005, 0.3, 0.7
_UNMOVED_SD, _UNMOVED_SHIFT = 0.8, 0.5
_SIGNLESS = ("A12", "A21", "B")
_SIMPLIFY = "fewer latent nodes or inputs, feedback=False, or fixed orders"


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


def mixing_checks(draws: Columns) -> tuple[Check, Check]:
    rhat, bulk, tail = chain_statistics(draws.values)
    ess, worst = np.minimum(bulk, tail), int(rhat.argmax())
    agreed, enough = bool(rhat[worst] <= MAX_RHAT), bool(ess.min() >= MIN_ESS)
    longer = "Sample longer, with NUTS(draws=..., warmup=...)"
    advice = (
        f"{longer}." if rhat[worst] < 1.1 else f"The chains found different answers. Fit a simpler model: {_SIMPLIFY}."
    )
    finding = f"largest {rhat[worst]:.3f}, for {draws.names[worst]}; "
    finding += f"{(rhat > MAX_RHAT).sum()} of {len(rhat)} above {MAX_RHAT}."
    sizes = f"smallest bulk {bulk.min():.0f} and tail {tail.min():.0f}, "
    sizes += f"worst for {draws.names[ess.argmin()]}; {MIN_ESS} wanted."
    return (
        Check("R-hat", float(rhat[worst]), agreed, finding, "" if agreed else advice),
        Check("ESS", float(ess.min()), enough, sizes, "" if enough else f"{longer}, or fit a simpler model."),
    )


def sampler_checks(stats: dict[str, np.ndarray], divergent: float) -> tuple[Check, ...]:
    energy, deep = stats["energy"], float(stats["reached_max_tree_depth"].mean())
    bfmi = float(((np.diff(energy) ** 2).mean(1) / np.maximum(energy.var(1), 1e-300)).min())
    smooth, lively = divergent < MAX_DIVERGENT, bfmi >= MIN_BFMI
    return (
        Check(
            "divergences",
            divergent,
            smooth,
            f"{divergent:.2%} of transitions; under {MAX_DIVERGENT:.1%} wanted.",
            "" if smooth else "Take smaller steps with NUTS(target_accept=0.95), or tighten the priors.",
        ),
        Check(
            "energy",
            bfmi,
            lively,
            f"lowest BFMI {bfmi:.2f}; at least {MIN_BFMI} wanted.",
            "" if lively else f"The sampler explores the tails slowly. Fit a simpler model: {_SIMPLIFY}.",
        ),
        Check(
            "tree depth",
            deep,
            True,
            f"{deep:.0%} of transitions were cut short at the limit.",
            "This costs efficiency, not correctness. NUTS(max_tree_depth=...) lifts it." if deep > 0.25 else "",
        ),
    )


def svi_checks(elbo: np.ndarray, log_ratios: np.ndarray) -> tuple[Check, Check]:
    fifth = len(elbo) // 5
    before, last = elbo[-2 * fifth : -fifth], elbo[-fifth:]
    gain, noise = float(last.mean() - before.mean()), float(np.sqrt((before.var() + last.var()) / fifth))
    level, k = bool(abs(gain) <= max(1.0, 4 * noise)), pareto_k(log_ratios)
    close = k <= MAX_PARETO_K
    return (
        Check(
            "ELBO",
            gain,
            level,
            f"changed by {gain:.1f} (noise {noise:.1f}) over the last fifth of the steps.",
            "" if level else "It had not levelled off. Raise SVI(steps=...), or lower its learning_rate.",
        ),
        Check(
            "Pareto k",
            k,
            close,
            f"{k:.2f}; at most {MAX_PARETO_K} wanted.",
            ""
            if close
            else 'The guide misses part of the posterior, so its intervals may be too narrow. Use method="nuts".',
        ),
    )


def pareto_k(log_ratios: np.ndarray) -> float:
    """The shape of a generalised Pareto distribution fitted to the largest importance ratios."""
    if not np.isfinite(log_ratios).all():
        return float("inf")
    largest = np.sort(log_ratios)[-int(min(len(log_ratios) / 5, 3 * np.sqrt(len(log_ratios)))) - 1 :]
    excess = np.expm1(np.minimum(largest[1:] - largest[0], 500))
    with np.errstate(all="ignore"):
        return float(genpareto.fit(excess / np.median(excess), 0.5, floc=0)[0])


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
