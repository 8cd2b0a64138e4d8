"""The paper's orders, from wavelet variances."""

import numpy as np

from bayesfrac.errors import DataError


def haar_orders(trials: list[np.ndarray]) -> np.ndarray:
    """Half the slope of log2(variance of orthonormal Haar details) over levels 1 to floor(log2 T) - 1.

    Details are pooled over trials; those that touch a missing value are left out.
    """
    variances = []
    for _ in range(max(map(len, trials)).bit_length() - 2):
        pairs = [(trial[: len(trial) // 2 * 2 : 2], trial[1::2]) for trial in trials]
        details = np.ma.masked_invalid(np.concatenate([(first - second) / np.sqrt(2) for first, second in pairs]))
        variances.append(np.ma.filled(details.var(0, ddof=1), 0.0))
        trials = [(first + second) / np.sqrt(2) for first, second in pairs]
    orders = []
    for variance in np.transpose(variances):
        levels = np.flatnonzero(variance > 0)
        if len(levels) < 2:
            raise DataError("A channel has too few unbroken samples for Haar orders. Estimate them by likelihood.")
        orders.append(np.polyfit(levels, np.log2(variance[levels]), 1)[0] / 2)
    return np.array(orders)
