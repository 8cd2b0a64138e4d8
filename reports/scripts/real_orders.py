"""The fitted orders of series known for long memory, beside local Whittle's. Writes real_orders.md."""

import warnings
from functools import partial

import numpy as np
import pandas as pd
from common import DATA, remembered, table, write_page

import bayesfrac as bf
from bayesfrac.analysis.local_whittle import local_whittle

FOLDER = DATA / "long_memory"
ONE_SD = 0.6827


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


def order(fit):
    row = bf.check_memory(fit, level=ONE_SD).iloc[0]
    return {"lags": fit.settings["lags"], "order": row.order, "se": (row.upper - row.lower) / 2}


def by_lags(values, keywords, frequencies):
    fits = {str(lags): bf.fit(np.asarray(values, float), lags=lags, **keywords) for lags in (0, 1, "auto")}
    centred = fits["0"].centred(fits["0"].recording.trials[0])[:, 0]
    whittle = local_whittle([centred], count=frequencies)
    return {"fits": {lags: order(fit) for lags, fit in fits.items()}, "whittle": whittle}


def on_slow_frequencies(values, keywords, frequencies):
    highest = ((frequencies or int(len(values) ** 0.65)) + 0.5) / len(values)
    return order(bf.fit(np.asarray(values, float), lags=0, band=(0, highest), method=bf.MAP(restarts=0), **keywords))


def shown(fit, whittle):
    text = f"{fit['order']:z.2f} ± {fit['se']:.2f}"
    return text if agrees(fit, whittle) else f"**{text}**"


def agrees(fit, whittle):
    return abs(fit["order"] - whittle[0]) <= 2 * whittle[1]


def main():
    warnings.simplefilter("ignore", bf.BayesfracWarning)
    rows = []
    agreeing = []
    for name, case in series().items():
        found = remembered(f"orders_{name}", partial(by_lags, *case))
        slow = remembered(f"orders_slow_{name}", partial(on_slow_frequencies, *case))
        whittle = found["whittle"]
        fits = [found["fits"]["0"], slow, found["fits"]["1"], found["fits"]["auto"]]
        keywords = ", ".join(f"`{keyword}={value}`" for keyword, value in case[1].items())
        cells = [shown(fit, whittle) for fit in fits]
        rows.append([name, keywords, f"{whittle[0]:.2f} ± {whittle[1]:.2f}", *cells, fits[-1]["lags"]])
        agreeing.append([agrees(fit, whittle) for fit in fits])
    plain, slow, one, auto = np.sum(agreeing, axis=0)
    header = ["series", "mean", "local Whittle", "`lags=0`", "and `band=`", "`lags=1`", '`lags="auto"`', "lags chosen"]
    write_page(
        "real_orders.md",
        "# The orders of real series, beside local Whittle's",
        f"Of {len(rows)} series, the order is within two of local Whittle's standard errors for {plain} with `lags=0`, "
        f"and for {slow} when `band=` also keeps to the same slow frequencies. With one lag it is for {one}, and with "
        f'`lags="auto"` for {auto}. Bold marks the others. Each figure has its standard error.',
        table(header, rows),
        "Inflation is the monthly change in log prices. Local Whittle sees each series less the same trend and season, "
        "at its lowest 130 frequencies for temperature, 40 for inflation, and length ** 0.65 otherwise.",
        "## Why they differ",
        """
- **`lags=0` fits one slope to the whole spectrum**, and most frequencies are fast ones. Local Whittle takes the slope
  at the slowest alone. They part where the spectrum bends: sea level is far smoother from month to month than its slow
  wandering implies, and inflation and temperature have monthly noise on top of theirs. The band takes that away.
- **With lags, the order is no longer that slope.** The lags add to the fractional difference, so they decide the
  slowest frequencies too, and can stand in for most of the order. Its standard error grows, often several times over.

To measure long memory, use `lags=0` with `band=(0, length ** -0.35)`, or read the `whittle` column of `check_memory`.
To forecast, use `lags="auto"`, and do not read its order as a measure of memory.
""",
    )


if __name__ == "__main__":
    main()
