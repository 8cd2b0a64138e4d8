"""The default inference: hard EM. It is NumPy, so that a first fit compiles nothing.

Other rooms use only the names listed here.
"""

from bayesfrac.inference.em.iteration import channel_regression
from bayesfrac.inference.em.loop import run_em, settle_gaps
from bayesfrac.inference.em.plain import empirical_shrinkage
from bayesfrac.inference.em.start import given_start

__all__ = ["channel_regression", "empirical_shrinkage", "given_start", "run_em", "settle_gaps"]
