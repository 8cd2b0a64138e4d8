"""Which method fits a model, and the combinations that none can."""

from dataclasses import replace
from typing import Any, TypeVar

from bayesfrac.base import checks
from bayesfrac.errors import OptionError
from bayesfrac.inference.options import EM, MAP, SVI, Laplace, Method, as_method
from bayesfrac.inference.problem import Problem, count_parameters

M = TypeVar("M", bound=Method)
_FEW_VALUES, _FEW_PARAMETERS = 2048, 150


def choose_method(method: Any, band: Any, sensor_noise: Any, n_inputs: Any, priors: Any) -> tuple[Method, list[str]]:
    """The options, and a notice if the choice was not the user's and is not the usual one."""
    keyword = "band" if band is not None else "sensor_noise" if checks.flag("sensor_noise", sensor_noise) else None
    if method is None and keyword:
        options: Method = MAP()
        notices = [f'EM cannot fit with {keyword}, so MAP is used. Name it, or method="laplace" for error bars.']
    else:
        options = as_method("em" if method is None else method)
        notices = []
    if not isinstance(options, EM):
        check_combination(band, sensor_noise and options.likelihood == "spectral", n_inputs, options.likelihood)
        if sensor_noise and n_inputs:
            raise OptionError(_NO_INPUTS.format("sensor_noise"))
    elif keyword:
        raise OptionError(f'EM cannot fit with {keyword}. Use method="map", "laplace", "nuts" or "svi".')
    elif priors:
        raise OptionError('EM takes no priors. Use method="map", "laplace", "nuts" or "svi", or set EM(shrinkage=...).')
    return options, notices


def resolved(options: M, problem: Problem) -> M:
    """With `refine` decided. With little data a posterior is far from Gaussian, and a small model is cheap to mend."""
    if not isinstance(options, Laplace | SVI) or options.refine is not None:
        return options
    values = sum(problem.lengths) * problem.structure.n
    return replace(options, refine=values <= _FEW_VALUES and count_parameters(problem.structure) <= _FEW_PARAMETERS)


def check_combination(band: Any, spectral_sensor_noise: bool, n_inputs: Any, likelihood: str) -> None:
    if band is not None and likelihood == "exact":
        raise OptionError('The exact likelihood covers all frequencies. With band, use likelihood="spectral".')
    if checks.whole("n_inputs", n_inputs) and (band is not None or spectral_sensor_noise):
        raise OptionError(_NO_INPUTS.format("sensor_noise" if band is None else "band"))


_NO_INPUTS = (
    "n_inputs cannot go with {}: that is fitted from the spectrum, in which sudden inputs look like any other noise. "
    "Leave one of them out."
)
