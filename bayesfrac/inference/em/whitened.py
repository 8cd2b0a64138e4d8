"""Parameters as the E-step uses them: the channels' equations are mixed so that every error has unit variance."""

import numpy as np

from bayesfrac.dynamics.rows import Columns
from bayesfrac.inference import positive_definite as positive


class Whitened:
    """`table` is (N, column + 1): each node's coefficients as in `dynamics.rows`, and then its order."""

    def __init__(self, table: np.ndarray, sigma1: np.ndarray, columns: Columns) -> None:
        self.n = n = len(sigma1)
        self.m = len(table) - n
        self.alpha = table[:, -1]
        self.mixing, self.noise_log_det = positive.inverse_root(sigma1)
        self.noise_precision = self.mixing.T.dot(self.mixing)
        rows = np.concatenate([self.mixing.dot(table[:n]), table[n:]])
        self.of_past, self.of_z, self.of_u, self.of_known = (rows[:, group] for group in columns)
