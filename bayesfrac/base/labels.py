"""Names of dimensions and of the things that have none of their own."""

from collections.abc import Sequence

import numpy as np

TIME, TRIAL, CHANNEL, LATENT, INPUT, KNOWN = "time", "trial", "channel", "latent", "input", "known"
NODE, SOURCE, TARGET, LAG, ORIGIN, STEP = "node", "source", "target", "lag", "origin", "step"
CHAIN, DRAW = "chain", "draw"


def latent_names(count: int) -> np.ndarray:
    return np.array([f"z{index}" for index in range(count)], dtype=str)


def input_names(count: int) -> np.ndarray:
    return np.array([f"u{index}" for index in range(count)], dtype=str)


def node_names(channels: Sequence[str], n_latent: int) -> list[str]:
    """The channels, then the latent nodes, which get primes if a channel has taken their name."""
    names = list(channels)
    for name in latent_names(n_latent).tolist():
        while name in names:
            name += "'"
        names.append(name)
    return names
