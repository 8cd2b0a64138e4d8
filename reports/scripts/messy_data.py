"""Whether links survive calendars, panels, huge shocks and many gaps. Writes messy_data.md."""

import warnings
from functools import partial

import numpy as np
import pandas as pd
import statsmodels.api as sm
from common import remembered, table, write_page

import bayesfrac as bf

REPEATS = 20
LEVEL = 0.05
CHANNELS = list("abcd")
PEOPLE, WAVES = 40, 12
BURN_IN = 50


def series(rng, length, shock=0.0):
    """Four autoregressions, of which a drives b. The shock strikes three times."""
    A = 0.5 * np.eye(4)
    A[1, 0] = 0.25
    x = rng.standard_normal((BURN_IN + length, 4))
    x[BURN_IN + rng.choice(length, 3, replace=False)] += shock
    for time in range(1, len(x)):
        x[time] += A @ x[time - 1]
    return x[BURN_IN:]


def monthly(x):
    return pd.DataFrame(x, pd.date_range("1970-01", periods=len(x), freq="MS"), CHANNELS)


# Each case gives the clean data, the messy data and the keywords that the warnings ask for.


def summer_only(rng):
    clean = monthly(series(rng, 600))
    month = clean.index.month.to_numpy()
    messy = clean + rng.uniform(1, 3, 4) * np.sin(2 * np.pi * (month[:, None] / 12 + rng.random(4)))
    return clean, messy[(month >= 4) & (month <= 9)], {"period": 12}


def working_days(rng):
    days = pd.bdate_range("2020-01-01", periods=400)
    clean = pd.DataFrame(series(rng, len(days)), days, CHANNELS)
    messy = clean + rng.uniform(1, 3, 4) * (days.day_of_week.to_numpy()[:, None] == rng.integers(5, size=4))
    return clean, messy[rng.random(len(days)) > 0.04], {"period": 5}


def panel(rng):
    clean = [pd.DataFrame(series(rng, WAVES), columns=CHANNELS) for _ in range(PEOPLE)]
    return (
        clean,
        [person + 2 * rng.standard_normal(4) + 2 * rng.standard_normal() for person in clean],
        {"center": "trial"},
    )


def shocked(rng, shock):
    seed = rng.integers(2**31)
    clean, messy = (monthly(series(np.random.default_rng(seed), 240, size)) for size in (0.0, shock))
    return clean, messy, {"n_inputs": 1}


def quarterly(rng, channel):
    clean = monthly(series(rng, 600))
    return clean, clean.assign(**{channel: clean[channel][::3]}), {}


def mostly_missing(rng, channels):
    clean = monthly(series(rng, 600))
    return clean, clean.mask((rng.random(clean.shape) < 2 / 3) & clean.columns.isin(channels)), {}


CASES = {
    "A season, and rows for April to September only": summer_only,
    "A weekly peak on working days, with holidays": working_days,
    f"{PEOPLE} people x {WAVES} waves, each with a mean of their own": panel,
    "Three huge shocks to the source, in 240 months": partial(shocked, shock=[20, 0, 0, 0]),
    "The same to all channels": partial(shocked, shock=[15, 20, 10, 15]),
    "A quarterly source among monthly series": partial(quarterly, channel="a"),
    "A quarterly target": partial(quarterly, channel="b"),
    "Two thirds of the source missing": partial(mostly_missing, channels=["a"]),
    "Two thirds of every channel missing": partial(mostly_missing, channels=CHANNELS),
}


def tested(data, **keywords):
    """Whether the true link is found, and the share of absent ones that have a small p."""
    links = bf.check_links(bf.fit(data, **keywords)).set_index(["source", "target"])
    return links.found["a", "b"], np.mean(links.p.drop(("a", "b")) < LEVEL)


def by_least_squares(data):
    """The target on the source's last value and its own last that was seen."""
    past = data.assign(b=data["b"].ffill()).shift()[["a", "b"]]
    return sm.OLS(data["b"], sm.add_constant(past), missing="drop").fit().pvalues["a"] < LEVEL / 12


def measure(case):
    rng, rows = np.random.default_rng(11), []
    for _ in range(REPEATS):
        clean, messy, keywords = case(rng)
        rows.append([tested(clean)[0], *tested(messy, **keywords), np.nan if keywords else by_least_squares(messy)])
    return {"shares": np.mean(rows, axis=0), "keywords": keywords}


def row(number, name):
    found = remembered(f"messy_data_{number}", partial(measure, CASES[name]))
    clean, messy, absent, plain = found["shares"]
    keywords = ", ".join(f"`{keyword}={value!r}`".replace("'", '"') for keyword, value in found["keywords"].items())
    return [
        name,
        keywords,
        f"{clean:.0%}",
        f"**{messy:.0%}**",
        "" if np.isnan(plain) else f"{plain:.0%}",
        f"{absent:.1%}",
    ]


def main():
    warnings.simplefilter("ignore", bf.BayesfracWarning)
    header = ["data", "fitted with", "found when clean", "found", "by least squares", "absent links with p < 0.05"]
    write_page(
        "messy_data.md",
        "# Links in messy data",
        f"Made by `python reports/scripts/messy_data.py`. Each row is {REPEATS} recordings of four autoregressions "
        "with one link, of weight 0.25, tested by `check_links`. *Clean* is the same recording whole and unspoilt. "
        "Least squares regresses the target on the source's last value and on its own last that was seen; its "
        "p-value must be as small as `found` asks of a lone link among 12 pairs.",
        table(header, [row(*item) for item in enumerate(CASES)]),
    )


if __name__ == "__main__":
    main()
