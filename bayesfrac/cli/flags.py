"""The options that subcommands share. Each is named after the keyword that it sets, and None leaves the default."""

import re
from collections.abc import Callable
from typing import Any, TypeVar

import click

_Function = TypeVar("_Function", bound=Callable[..., Any])
COUNT = click.IntRange(min=0)
POSITIVE = click.IntRange(min=1)


class Flags:
    """A group of options: a decorator that adds them, and a way to take their values out of the rest."""

    def __init__(self, **options: dict[str, Any]) -> None:
        self.options = options

    def __call__(self, function: _Function) -> _Function:
        for name, settings in reversed(self.options.items()):
            settings = {"default": None, **settings}
            flag = settings.pop("flag", flag_of(name))
            function = click.option(flag, name, **settings)(function)
        return function

    def given(self, values: dict[str, Any]) -> dict[str, Any]:
        return {name: values[name] for name in self.options if values[name] not in (None, ())}


def flag_of(name: str) -> str:
    return f"--{name.replace('_', '-')}"


def _number_or(word: str) -> Callable[[str], int | str]:
    def convert(text: str) -> int | str:
        if text.lower() == word:
            return word
        if not text.isdecimal():
            raise click.BadParameter(f"{text!r} is not a whole number or {word!r}.")
        return int(text)

    return convert


def _numbers(text: str) -> float | list[float]:
    try:
        values = [float(part) for part in text.split(",")]
    except ValueError:
        raise click.BadParameter(f"{text!r} is not a number, or numbers with commas between them.") from None
    return values[0] if len(values) == 1 else values


def _bands(text: str) -> str | list[list[float]]:
    """Edges in pairs, with any of : , ; - or a space between them."""
    if text.lower() == "auto":
        return "auto"
    try:
        edges = [float(edge) for edge in re.split(r"(?:[\s:,;()\[\]]|(?<=\d)-)+", text.strip(" ()[]"))]
        return [list(pair) for pair in zip(edges[::2], edges[1::2], strict=True)]
    except ValueError:
        raise click.BadParameter(f"{text!r} is not a band such as 1:40, several (1:48,52:70), or auto.") from None


def _choice(*words: str) -> click.Choice[str]:
    return click.Choice(words, case_sensitive=False)


TRIALS = Flags(
    trials=dict(metavar="LABELS", help="Cut trials at the events with these labels: T1,T2."),
    offset=dict(type=float, metavar="SECONDS", help="Where a trial begins, relative to its event."),
    duration=dict(type=float, metavar="SECONDS", help="The length of a trial.  [default: the event's]"),
)
KNOWN = Flags(known=dict(metavar="LIST", help="Columns that are known inputs (stimuli, regressors)."))
KNOWN_FILE = Flags(
    known_file=dict(metavar="FILE", help="A table of known inputs, one row a sample, if the recording lacks them.")
)
MODEL = Flags(
    n_latent=dict(flag="--latent", type=COUNT, metavar="M", help="Hidden nodes.  [default: 0]"),
    n_inputs=dict(flag="--inputs", type=COUNT, metavar="P", help="Unknown inputs.  [default: 0]"),
    lags=dict(type=_number_or("auto"), metavar="N|auto", help="Direct lags; rhythms need several.  [default: 1]"),
    memory=dict(type=_number_or("full"), metavar="N|full", help="Lags of fractional memory.  [default: full]"),
    noise=dict(type=_choice("full", "diagonal", "isotropic"), help="The noise covariance.  [default: full]"),
    alpha=dict(type=_numbers, metavar="LIST", help="Fix the channels' orders: one for all, or one each."),
    latent_alpha=dict(type=_numbers, metavar="LIST", help="Fix the hidden nodes' orders."),
    feedback=dict(flag="--feedback/--no-feedback", help="Whether channels drive hidden nodes.  [default: they do]"),
    mask=dict(metavar="FILE", help="Rows of 0 and 1, named or not. A 0 forbids its column's effect on its row."),
    band=dict(type=_bands, metavar="LOW:HIGH|auto", help="Fit only these frequencies: 1:40, or 1:48,52:70."),
    sensor_noise=dict(is_flag=True, help="Each channel is seen through white noise of its own."),
    trend=dict(type=COUNT, metavar="DEGREE", help="A polynomial in time as part of the mean."),
    period=dict(type=_numbers, metavar="SAMPLES", help="A cycle as part of the mean, or several: 24,168."),
    evoked=dict(is_flag=True, help="The mean over trials as part of the mean."),
    center=dict(type=_choice("all", "trial"), help="One mean for all trials, or one for each.  [default: all]"),
    warmup_samples=dict(type=POSITIVE, metavar="N", help="Samples of each trial that are history only.  [default: 3+]"),
    init=dict(metavar="FIT", help="A saved fit to start from."),
    seed=dict(type=COUNT, metavar="N", help="The same seed gives the same fit.  [default: 0]"),
)
FDR = Flags(fdr=dict(type=float, metavar="X", help="The share of false links to allow.  [default: 0.05]"))
METHOD = Flags(
    method=dict(type=_choice("em", "map", "laplace", "nuts", "svi"), help="How to fit.  [default: em, or map]"),
    paper=dict(is_flag=True, default=False, help="EM with the paper's settings, and no safeguards."),
)
TUNING = Flags(
    max_iter=dict(type=POSITIVE, metavar="N", help="EM, MAP, Laplace: the most iterations."),
    tol=dict(type=float, metavar="X", help="EM, MAP, Laplace: the gain below which it has converged."),
    restarts=dict(type=COUNT, metavar="N", help="EM, MAP, Laplace: further starts, of which the best is kept."),
    penalty=dict(type=float, metavar="X", help="EM: an input's threshold, in noise standard deviations."),
    shrinkage=dict(type=float, metavar="X", help="EM: how strongly coupling is shrunk."),
    draws=dict(type=POSITIVE, metavar="N", help="Laplace, NUTS, SVI: draws to keep."),
    chains=dict(type=POSITIVE, metavar="N", help="NUTS: chains."),
    warmup=dict(type=POSITIVE, metavar="N", help="NUTS: adaptation steps."),
    target_accept=dict(type=float, metavar="X", help="NUTS: higher cures divergences and costs time."),
    max_tree_depth=dict(type=POSITIVE, metavar="N", help="NUTS: a draw takes at most 2^N steps."),
    guide=dict(type=_choice("correlated", "meanfield"), help="SVI: the guide."),
    steps=dict(type=POSITIVE, metavar="N", help="SVI: optimisation steps."),
    learning_rate=dict(type=float, metavar="X", help="SVI: the first step size."),
    likelihood=dict(type=_choice("spectral", "exact"), help="All but EM: fast, or exact."),
    refine=dict(type=bool, metavar="BOOL", help="Laplace, SVI: work harder on a posterior that is far from Gaussian."),
)

overwrite_flag = click.option("--overwrite", is_flag=True, help="Replace the output if it exists.")
progress_flag = click.option("--progress/--no-progress", default=None, help="A progress bar.  [default: in a terminal]")
