"""Options of the inference methods. Pass one as `fit(..., method=...)`; its name as a string means its defaults."""

from dataclasses import dataclass, replace
from typing import Any, ClassVar

from bayesfrac.base import checks
from bayesfrac.errors import OptionError

LIKELIHOODS = ("spectral", "exact")


@dataclass(frozen=True, kw_only=True)
class EM:
    """Hard EM: Lemma 1's filter corrected to the exact smoother, a lasso for the inputs, and Theorem 1's updates.

    Args:
        max_iter: The most iterations of one start.
        tol: The fit has converged when ten iterations gain less than this much log-likelihood for each iteration
            and value. With 0, all `max_iter` iterations run.
        penalty: An input fires where the residual along its direction exceeds this many noise standard deviations.
        shrinkage: Multiplies the learned prior precision of coupling between channels. 0 gives plain least squares.
        restarts: Further starts from random latent nodes and inputs. The best is kept.
        safeguards: False runs the algorithm as its authors' program does; see `EM.paper`.
    """

    name: ClassVar[str] = "em"
    max_iter: int = 500
    tol: float = 1e-5
    penalty: float = 4.0
    shrinkage: float = 1.0
    restarts: int = 0
    safeguards: bool = True

    def __post_init__(self) -> None:
        checks.whole("max_iter", self.max_iter, 1)
        checks.whole("restarts", self.restarts)
        checks.flag("safeguards", self.safeguards)
        for name in ("tol", "penalty", "shrinkage"):
            checks.number(name, getattr(self, name), zero=True)

    @classmethod
    def paper(cls, **changes: Any) -> "EM":
        """The settings behind the paper's tables, with every safeguard off.

        That is 14 iterations from a random start on unscaled data, with Haar orders and, unless `fit` is told
        otherwise, 20 lags of memory and isotropic noise. Such a fit reconstructs well and forecasts badly.
        """
        return replace(cls(max_iter=14, tol=0.0, shrinkage=0.0, safeguards=False), **changes)


@dataclass(frozen=True, kw_only=True)
class MAP:
    """The mode of the parameters' posterior, with the latent states and inputs integrated out.

    Args:
        max_iter: The most L-BFGS iterations of one start.
        tol: The search has converged when ten iterations gain less than this much log density for each hundred
            parameters.
        restarts: Further starts, against local maxima. The highest is kept. None is 2, or 0 for
            a model of over 800 parameters.
        likelihood: "spectral" (fast, approximate at a trial's ends) or "exact".
    """

    name: ClassVar[str] = "map"
    max_iter: int = 3000
    tol: float = 0.02
    restarts: int | None = None
    likelihood: str = "spectral"

    def __post_init__(self) -> None:
        checks.whole("max_iter", self.max_iter, 1)
        checks.number("tol", self.tol, zero=True)
        if self.restarts is not None:
            checks.whole("restarts", self.restarts)
        checks.choice("likelihood", self.likelihood, LIKELIHOODS)


@dataclass(frozen=True, kw_only=True)
class Laplace:
    """Laplace's method: a Gaussian approximation of the posterior at its mode. (The Laplace prior is that of u.)

    Args:
        draws: Draws to keep. None is 1000, or 250 for a model of over 2,500 parameters.
        max_iter: As for `MAP`, like the next three.
        refine: Whether profiles are optimised for longer, and up to 20 links of a model with latent nodes get one too.
            None is True for a small model, whose posterior is far from Gaussian.
    """

    name: ClassVar[str] = "laplace"
    draws: int | None = None
    max_iter: int = MAP.max_iter
    tol: float = MAP.tol
    restarts: int | None = MAP.restarts
    likelihood: str = MAP.likelihood
    refine: bool | None = None

    def __post_init__(self) -> None:
        if self.refine is not None:
            checks.flag("refine", self.refine)
        if self.draws is not None:
            checks.whole("draws", self.draws, 4, 10**6)
        self.for_mode()

    def for_mode(self) -> MAP:
        return MAP(max_iter=self.max_iter, tol=self.tol, restarts=self.restarts, likelihood=self.likelihood)


@dataclass(frozen=True, kw_only=True)
class NUTS:
    """The No-U-Turn sampler.

    Args:
        chains: Number of chains. They run in parallel, one to a core.
        draws: Draws kept from each chain. None keeps 1000, or 500 for large models, and while R-hat or the
            effective sample size falls short it samples up to eight times as long, and thins.
        warmup: Adaptation steps of each chain. None is 600, or 450 for large models.
        target_accept: Higher takes smaller steps, which cures divergences and costs time.
        max_tree_depth: A draw takes at most 2 ** this many steps. None is 8, or 6 for large models.
        likelihood: "spectral" (fast, approximate at a trial's ends) or "exact".
    """

    name: ClassVar[str] = "nuts"
    chains: int = 4
    draws: int | None = None
    warmup: int | None = None
    target_accept: float = 0.8
    max_tree_depth: int | None = None
    likelihood: str = "spectral"

    def __post_init__(self) -> None:
        checks.whole("chains", self.chains, 1, 64)
        for name, low, high in (("draws", 4, 10**6), ("warmup", 1, 10**6), ("max_tree_depth", 1, 15)):
            if getattr(self, name) is not None:
                checks.whole(name, getattr(self, name), low, high)
        checks.fraction("target_accept", self.target_accept)
        checks.choice("likelihood", self.likelihood, LIKELIHOODS)


@dataclass(frozen=True, kw_only=True)
class SVI:
    """Stochastic variational inference with a Gaussian guide.

    Args:
        guide: "correlated" keeps the correlations between parameters; "meanfield" drops them.
        steps: Optimisation steps.
        learning_rate: Adam's first step size, in posterior standard deviations. It falls as the fit goes on.
        draws: Draws kept from the fitted guide. None is 1000, or 250 for large models.
        likelihood: "spectral" (fast, approximate at a trial's ends) or "exact".
        refine: Whether the bound is importance-weighted, and each draw is chosen among several by weight. None is
            True for a small model, whose posterior is far from Gaussian.
    """

    name: ClassVar[str] = "svi"
    guide: str = "correlated"
    steps: int = 4000
    learning_rate: float = 0.03
    draws: int | None = None
    likelihood: str = "spectral"
    refine: bool | None = None

    def __post_init__(self) -> None:
        if self.refine is not None:
            checks.flag("refine", self.refine)
        checks.choice("guide", self.guide, ("correlated", "meanfield"))
        checks.whole("steps", self.steps, 10)
        checks.number("learning_rate", self.learning_rate)
        if self.draws is not None:
            checks.whole("draws", self.draws, 4, 10**6)
        checks.choice("likelihood", self.likelihood, LIKELIHOODS)


Method = EM | MAP | Laplace | NUTS | SVI
METHODS: dict[str, type[Method]] = {kind.name: kind for kind in (EM, MAP, Laplace, NUTS, SVI)}


def as_method(method: Any) -> Method:
    """An options object from itself or its name."""
    if isinstance(method, Method):
        return method
    if isinstance(method, str) and method.lower() in METHODS:
        return METHODS[method.lower()]()
    raise OptionError(
        f"method must be one of {', '.join(map(repr, METHODS))} or an object such as EM(), not {method!r}."
    )
