"""Cures that fit the model at hand: none that is already set, or that cannot run at its size."""

import numpy as np

from bayesfrac.base.phrases import listing
from bayesfrac.dynamics.structure import Structure
from bayesfrac.inference.problem import count_parameters

_MOST_FOR_NUTS = 1500
"""Parameters."""


def simplify(structure: Structure) -> str:
    n = structure.n
    possible = {
        "fewer latent nodes": structure.m > 0,
        "fewer inputs": structure.p > 0,
        "feedback=False": structure.free[n:, :n].any(),
        "fewer lags": structure.lags > 1,
        "fixed orders (alpha=)": np.isnan(structure.alpha[:n]).any(),
    }
    cures = [cure for cure, applies in possible.items() if applies]
    return f"Fit a simpler model: {listing(cures)}." if cures else "Give it more data."


def sample_instead(structure: Structure, otherwise: str) -> str:
    return 'Use method="nuts".' if count_parameters(structure) <= _MOST_FOR_NUTS else otherwise
