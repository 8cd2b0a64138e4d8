"""The time of the group step, for benchmark.py. Run alone, it prints the table."""

import warnings

import numpy as np
from common import table, timed

import bayesfrac as bf

CHANNELS, SAMPLES, LAGS = 12, 2000, 8
SIZES = (25, 50, 100)


def fits(count):
    """Subjects who differ a little in every coupling. Making them is not timed, so they are fitted unshrunk."""
    rng = np.random.default_rng(0)
    shared = -0.5 * np.eye(CHANNELS) + 0.2 * np.eye(CHANNELS, k=-1)
    for seed in range(count):
        own = bf.Params(np.linspace(0.3, 0.8, CHANNELS), shared + rng.normal(0, 0.02, shared.shape))
        yield bf.fit(bf.simulate(own, SAMPLES, seed=seed), lags=LAGS, method=bf.EM(shrinkage=0), progress=False)


def group_seconds(sizes=SIZES):
    """Wall and processor seconds of `bf.group` by the number of subjects. Each size compiles its own code."""
    made = list(fits(max(sizes)))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", bf.DataNotice)
        return {size: timed(lambda size=size: bf.group(made[:size], progress=False))[1] for size in sizes}


def group_table(seconds):
    rows = [[size, f"{one['wall']:.0f}", f"{one['cpu']:.0f}"] for size, one in seconds.items()]
    return table([f"subjects of {CHANNELS} channels, {LAGS} lags", "wall, s", "processor, s"], rows)


if __name__ == "__main__":
    print(group_table(group_seconds()))
