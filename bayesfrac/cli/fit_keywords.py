"""The flags of the model and the method, as the keywords of `fit`."""

import csv
from contextlib import suppress
from dataclasses import fields
from typing import Any

import bayesfrac as bf
from bayesfrac.cli.flags import MODEL, TUNING, flag_of
from bayesfrac.errors import OptionError


def fit_keywords(values: dict[str, Any]) -> dict[str, Any]:
    keywords = MODEL.given(values)
    tuning = TUNING.given(values)
    if values["method"] or values["paper"] or tuning:
        keywords["method"] = _method(_method_name(values), values["paper"], tuning)
    if keywords.get("memory") == "full":
        keywords["memory"] = None
    if "warmup_samples" in keywords:
        keywords["warmup"] = keywords.pop("warmup_samples")
    if "mask" in keywords:
        keywords["mask"] = read_mask(keywords["mask"])
    if "init" in keywords:
        from bayesfrac.results.fit import load

        keywords["init"] = load(keywords["init"])
    return keywords


def _method_name(values: dict[str, Any]) -> str:
    if values["method"]:
        return values["method"]
    beyond_em = values["band"] or values["sensor_noise"]
    return "map" if beyond_em and not values["paper"] else "em"


def _method(name: str, paper: bool, tuning: dict[str, Any]) -> Any:
    from bayesfrac.inference.options import METHODS

    takes = {method: {field.name for field in fields(kind)} for method, kind in METHODS.items()}
    takes["em"].add("paper")
    given = [*tuning, "paper"] if paper else list(tuning)
    for option in given:
        if option not in takes[name]:
            others = " or ".join(method for method in takes if option in takes[method])
            raise OptionError(f"{flag_of(option)} does not apply to {name.upper()}. It goes with --method {others}.")
    return bf.EM.paper(**tuning) if paper else METHODS[name](**tuning)


def read_mask(path: str) -> Any:
    """Rows of 0 and 1, or of False and True. The sources' names may stand above, and the targets' in front."""
    import numpy as np
    import pandas as pd

    try:
        rows = _cells(path)
        with suppress(ValueError):
            return np.array([_mask_row(row) for row in rows], ndmin=2)
        header, *body = rows
        if len(body[0]) == len(body):  # Names above alone stand for the rows too.
            return pd.DataFrame([_mask_row(row) for row in body], header, header)
        targets = pd.Index([row[0] for row in body], name=header[0] if len(header) > len(body) else None)
        return pd.DataFrame([_mask_row(row[1:]) for row in body], targets, header[-len(body) :])
    except (OSError, ValueError, IndexError, csv.Error) as error:
        raise OptionError(
            f"Cannot read the mask {path} ({error}). Give rows of 0 and 1, with or without the channels' names above "
            "and in front of them."
        ) from None


def _cells(path: str) -> list[list[str]]:
    with open(path, encoding="utf-8-sig") as file:
        lines = [line.rstrip().rstrip(",;") for line in file if line.strip() and not line.startswith("#")]
    delimiter = next((mark for mark in ",;\t" if mark in lines[-1]), " ")
    lines = [line.strip() for line in lines] if delimiter == " " else lines
    return [[cell.strip() for cell in row] for row in csv.reader(lines, delimiter=delimiter, skipinitialspace=True)]


def _mask_row(cells: list[str]) -> list[float]:
    return [float({"true": 1, "false": 0}.get(cell.lower(), cell)) for cell in cells]
