"""Templates, and tables of text for them. Whatever a template is given is escaped."""

from functools import cache
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from jinja2 import Environment, PackageLoader, StrictUndefined

from bayesfrac.results import describe
from bayesfrac.results.fit import Fit

_NOTEBOOK_ROWS = 12


class Table(NamedTuple):
    columns: list[str]
    numeric: list[bool]
    rows: list[list[str]]
    left_out: int


def render(template: str, **values: Any) -> str:
    return _environment().get_template(template).render(**values)


def table(frame: pd.DataFrame, most: int | None = None) -> Table:
    """The first `most` rows, without the index."""
    shown = frame.iloc[:most]
    return Table(
        columns=[str(name).replace("_", " ") for name in frame.columns],
        numeric=[dtype.kind in "fiu" for dtype in frame.dtypes],
        rows=[[_cell(value) for value in row] for row in shown.itertuples(index=False)],
        left_out=len(frame) - len(shown),
    )


def sentences(*parts: str | tuple[object, str]) -> str:
    """The parts in a row. One that comes as (condition, text) is left out unless its condition holds."""
    conditional = ((True, part) if isinstance(part, str) else part for part in parts)
    return " ".join(text for condition, text in conditional if condition and text)


def notebook_summary(fit: Fit) -> str:
    nodes = table(fit.summary().reset_index(), _NOTEBOOK_ROWS)
    return render(
        "notebook.html", fit=fit, method=describe.method_title(fit.method), facts=describe.facts(fit), nodes=nodes
    )


def _cell(value: Any) -> str:
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if isinstance(value, float):
        return _number(value)
    return str(value)


def _number(value: float) -> str:
    if not value:
        return "0"
    return f"{value:,.0f}" if 100 <= abs(value) < 1e7 else f"{value:#.3g}"


@cache
def _environment() -> Environment:
    loader = PackageLoader("bayesfrac.html")
    return Environment(loader=loader, autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True)
