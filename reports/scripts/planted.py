"""Real EEG with known links: one channel from each of several unrelated people, linked or mixed by us."""

from functools import cache

import numpy as np
from common import DATA
from scipy.signal import decimate

import bayesfrac as bf

LENGTH = 4000
WAYS = ("added", "delayed", "at the sensors")
HALVINGS = ("mean", "pick", "filter")
"""The seeds take turns among three ways to halve the rate, of which only the last leaves a filter's mark."""


@cache
def _run(path):
    return bf.read(path).values


def unrelated(rng, count, held_out, halving):
    """(time, person), standardised, at half the rate. The people are split in two, to develop on and to report."""
    people = sorted({path.name[:4] for path in (DATA / "cohort").glob("*.edf")})[int(held_out) :: 2]
    columns = []
    for person in rng.permutation(people)[:count]:
        run = _run(DATA / "cohort" / f"{person}R0{rng.choice([3, 7])}.edf")
        start = rng.integers(len(run) - 2 * LENGTH - 200)
        series = run[start : start + 2 * LENGTH, rng.integers(run.shape[1])]
        halved = {"mean": series.reshape(-1, 2).mean(1), "pick": series[::2], "filter": decimate(series, 2)}
        columns.append(halved[halving])
    values = np.column_stack(columns)
    return (values - values.mean(0)) / values.std(0)


def planted(seed, way, held_out=True):
    """Six channels with links and two hidden causes. Returns the values and the truth, as (target, source)."""
    rng = np.random.default_rng([seed, WAYS.index(way)])
    own, causes = np.split(unrelated(rng, 8, held_out, HALVINGS[seed % 3]), [6], axis=1)

    def signed(low, high, shape=None):
        return rng.uniform(low, high, shape) * rng.choice([-1, 1], shape)

    def delayed(series, lag):
        return np.r_[np.zeros(lag), series[: LENGTH - lag]]

    delays = rng.integers(3, size=(6, 2)) * (way == "delayed")
    hidden = np.column_stack([signed(0.4, 0.9, 2) @ list(map(delayed, causes.T, lags)) for lags in delays])
    x = own if way == "at the sensors" else own + hidden
    truth = np.zeros((6, 6), bool)
    order = rng.permutation(6)
    for place, target in enumerate(order):
        for source in order[:place][rng.random(place) < 0.35]:
            truth[target, source] = True
            x[:, target] += signed(0.2, 0.4) * delayed(x[:, source], rng.integers(1, 4))
    return x + hidden * (way == "at the sensors"), truth


def mixed(seed, held_out=True):
    """Six sources seen by six sensors along a line, each of which picks up its neighbours' too. Nothing is linked."""
    rng = np.random.default_rng([seed, len(WAYS)])
    distance = abs(np.arange(6)[:, None] - np.arange(6) - rng.uniform(-0.3, 0.3, 6))
    mixing = rng.uniform(0.7, 1.3, (6, 6)) * np.exp(-distance / rng.uniform(1, 2))
    return unrelated(rng, 6, held_out, HALVINGS[seed % 3]) @ mixing.T, np.zeros((6, 6), bool)
