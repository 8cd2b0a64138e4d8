"""The fitted orders of series known for long memory, beside local Whittle's. Writes real_orders.md."""

import warnings
from functools import partial

import numpy as np
import pandas as pd
from common import DATA, remembered

import bayesfrac as bf
from bayesfrac.analysis.local_whittle import local_whittle

FOLDER = DATA / "long_memory"


def inflation(country):
    return np.diff(np.log(np.loadtxt(FOLDER / f"cpi_{country}.dat")))


def series():
    """By name: the values, the keywords that they call for, and how many frequencies local Whittle takes."""
    found = {
        "Northern hemisphere temperature": (pd.read_csv(FOLDER / "NhemiTemp.csv").NhemiTemp, {"period": 12}, 130),
        "Sea level": (pd.read_csv(FOLDER / "sealevel.csv").Sea.dropna(), {"trend": 2, "period": 12}, None),
    }
    for country, name in {"us": "US", "uk": "UK", "fr": "French"}.items():
        found[f"{name} inflation"] = inflation(country), {"period": 12}, 40
    for index, variance in pd.read_csv(FOLDER / "realised_variance.csv").items():
        found[f"Log realised variance, {index}"] = np.log(variance.dropna()), {}, None
    return found


def measure(values, keywords, frequencies):
    found = {}
    for lags in (0, 1, "auto"):
        fit = bf.fit(np.asarray(values, float), lags=lags, **keywords)
        row = bf.check_memory(fit, level=0.6827).iloc[0]
        found[lags] = {"lags": fit.settings["lags"], "order": row.order, "se": (row.upper - row.lower) / 2}
    whittle = local_whittle([fit.centred(fit.recording.trials[0])[:, 0]], count=frequencies)
    return {"fits": found, "whittle": whittle, "long_memory": row.long_memory}


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for name, case in series().items():
        remembered(f"orders_{name}", partial(measure, *case))
