"""The default inference: hard EM. It is NumPy, so that a first fit compiles nothing.

`algorithm.em_step` is the whole iteration. Other rooms use only the names listed here.
"""

from bayesfrac.inference.em.algorithm import channel_regression
from bayesfrac.inference.em.gaps import gaps_for_spectra, settle_gaps
from bayesfrac.inference.em.loop import run_em
from bayesfrac.inference.em.observed_only import empirical_shrinkage, fit_observed, regress
from bayesfrac.inference.em.order_search import likelihood_orders
from bayesfrac.inference.em.start import given_start
from bayesfrac.inference.em.trial_levels import settle_levels

__all__ = [
    "channel_regression",
    "empirical_shrinkage",
    "fit_observed",
    "gaps_for_spectra",
    "given_start",
    "likelihood_orders",
    "regress",
    "run_em",
    "settle_gaps",
    "settle_levels",
]
