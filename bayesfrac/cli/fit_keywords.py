"""The flags of the model and the method, as the keywords of `fit`."""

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
    if "mask" in keywords:
        keywords["mask"] = read_mask(keywords["mask"])
    if "init" in keywords:
        from bayesfrac.results.fit import load

        keywords["init"] = load(keywords["init"]).params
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
    import numpy as np

    try:
        with open(path, encoding="utf-8-sig") as file:
            return np.loadtxt([line.replace(",", " ").replace(";", " ") for line in file], ndmin=2)
    except (OSError, ValueError) as error:
        raise OptionError(f"Cannot read the mask {path} ({error}). Give rows of 0 and 1, with no header.") from None
