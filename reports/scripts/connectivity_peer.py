"""Granger causality beside mne-connectivity's, which must be installed. Writes connectivity_peer.md."""

from importlib.metadata import version

import numpy as np
from common import table, write_page
from mne_connectivity import spectral_connectivity_epochs

import bayesfrac as bf

RATE = 100
EPOCHS = 400
LENGTH = 500
SHOWN_HZ = [5, 10, 15, 20, 30, 45]


def main():
    truth = bf.Params(
        [0, 0], [[0.9, 0.1], [0.3, 0.5]], sigma1=[[1, 0.3], [0.3, 0.8]], A_lags=[[[-0.6, -0.15], [-0.1, -0.3]]]
    )
    x = bf.simulate(truth, EPOCHS * LENGTH).x.values
    peer = spectral_connectivity_epochs(
        x.reshape(EPOCHS, LENGTH, 2).mT,
        method="gc",
        indices=([[0], [1]], [[1], [0]]),
        sfreq=RATE,
        mode="fourier",
        fmin=0,
        gc_n_lags=10,
        verbose="error",
    )
    hertz = np.array(peer.freqs)
    theirs = peer.get_data()[:, hertz > 0]
    hertz = hertz[hertz > 0]
    found = bf.connectivity(bf.fit(x, alpha=0, lags=2), "granger", frequencies=hertz / RATE)["mean"].values
    ours = np.array([found[:, 1, 0], found[:, 0, 1]])
    rows = []
    for frequency in SHOWN_HZ:
        at = abs(hertz - frequency).argmin()
        rows.append([frequency, *(f"{side[direction, at]:.3f}" for direction in (0, 1) for side in (ours, theirs))])
    write_page(
        "connectivity_peer.md",
        "# Granger causality beside mne-connectivity's",
        f"A VAR(2) of two channels with correlated noise, {len(x):,} samples at {RATE} Hz. Ours comes from a fit with "
        f"`alpha=0, lags=2`. mne-connectivity {version('mne-connectivity')} works from the cross-spectra of {EPOCHS} "
        "tapered epochs, with 10 lags, so the two carry different sampling errors.",
        table(["Hz", "0 to 1, ours", "0 to 1, theirs", "1 to 0, ours", "1 to 0, theirs"], rows),
        f"Over all {len(hertz)} frequencies the largest difference is {abs(ours - theirs).max():.3f} nats, and the "
        f"largest value {ours.max():.3f}. With more channels ours is conditional on the others; the tests hold that "
        "to the Yule-Walker solution of the model without the source.",
    )


if __name__ == "__main__":
    main()
