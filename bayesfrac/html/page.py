"""The report: findings, warnings, figures and settings on one page."""

import os
import warnings
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any, TypeVar

from bayesfrac._version import __version__
from bayesfrac.analysis.shared import check_fit
from bayesfrac.base import checks
from bayesfrac.base.files import atomic_write, check_writable
from bayesfrac.discovery.result import Discovery
from bayesfrac.errors import BayesfracError, BayesfracWarning
from bayesfrac.groups.effect import Effect
from bayesfrac.html.discovery_page import discovery_page
from bayesfrac.html.figures import FIGURES, OPENING
from bayesfrac.html.findings import FINDINGS, about
from bayesfrac.html.group_page import effect_page
from bayesfrac.html.rendering import render, table
from bayesfrac.results.describe import method_title
from bayesfrac.results.diagnosis import Check
from bayesfrac.results.fit import Fit

Part = TypeVar("Part")
_LONGEST_SETTING = 200


def report(fit: Fit | Effect | Discovery, path: str | os.PathLike[str], *, overwrite: bool = True) -> Path:
    """Write one self-contained HTML page about a fit, a group, a contrast or a discovery, and return its path.

    It appears whole or not at all. A part that the fit cannot give, such as the forecast of a model that explodes, is
    left out, and the page says why.
    """
    if not isinstance(fit, Effect | Discovery):
        check_fit(fit)
    path = check_writable(path, checks.flag("overwrite", overwrite))
    if isinstance(fit, Discovery):
        page = discovery_page(fit)
    else:
        page = effect_page(fit) if isinstance(fit, Effect) else _fit_page(fit)
    with atomic_write(path, overwrite) as scratch:
        scratch.write_text(page, encoding="utf-8", errors="replace")
    return path


def _fit_page(fit: Fit) -> str:
    checked = fit.diagnose().checks
    failed = [check for check in checked if not check.passed and check.name != "convergence"]
    cautions = [_named(check) for check in checked if check.passed and check.advice]
    cautions += [notice for notice in fit.notices if notice not in {check.sentence for check in failed}]
    findings = _build(fit, FINDINGS, cautions)
    opening = _build(fit, OPENING, cautions)
    figures = _build(fit, FIGURES, cautions)
    return render(
        "report.html",
        fit=fit,
        about=about(fit),
        failures=_failures(fit, failed),
        opening=opening,
        findings=findings,
        warnings=list(dict.fromkeys(cautions)),
        figures=figures,
        settings=_settings(fit),
        checks=checked,
        nodes=table(fit.summary().reset_index()),
        version=__version__,
    )


def _failures(fit: Fit, failed: list[Check]) -> list[str]:
    """Why the fit stopped, if that was too early, and each failed check that this does not name, with its cure."""
    if fit.converged:
        return [_named(check) for check in failed]
    unsaid = (check for check in failed if check.finding not in fit.message or check.advice not in fit.message)
    return [fit.message, *map(_named, unsaid)]


def _named(check: Check) -> str:
    return f"{check.name[:1].upper()}{check.name[1:]}: {check.sentence}"


def _build(fit: Fit, makers: Iterable[Callable[[Fit], Part | None]], cautions: list[str]) -> list[Part]:
    """The parts that apply. What making them warns of, or refuses, is added to `cautions`."""
    parts = []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", BayesfracWarning)
        for make in makers:
            try:
                parts.append(make(fit))
            except BayesfracError as error:
                cautions.append(f"Left out of this report: {make.__name__.replace('_', ' ')}. {error}")
    for warning in caught:
        if issubclass(warning.category, BayesfracWarning):
            cautions.append(str(warning.message))
        else:
            warnings.warn_explicit(warning.message, warning.category, warning.filename, warning.lineno)
    return [part for part in parts if part is not None]


def _settings(fit: Fit) -> dict[str, str]:
    """The arguments of `fit`, as they would be typed."""

    def typed(value: Any) -> str:
        text = repr(value)
        return text if len(text) <= _LONGEST_SETTING else f"{text[:_LONGEST_SETTING]}…"

    settings = dict(fit.settings)
    options = ", ".join(f"{name}={value!r}" for name, value in settings.pop("options").items())
    return {
        "method": f"{method_title(fit.method)}({options})",
        **{name: typed(value) for name, value in settings.items()},
    }
