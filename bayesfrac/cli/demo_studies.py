"""The demo's two fits, and what it says about them."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib import cbook

import bayesfrac as bf

HORIZON = 5
_TRAINING_SHARE = 0.75
_CHANNELS = ["a", "b", "c", "d"]


class Study(NamedTuple):
    fit: bf.Fit
    data: xr.DataArray
    """The training samples, and after them the held-out ones."""
    scores: pd.DataFrame


class Simulated(NamedTuple):
    study: Study
    params: bf.Params
    truth: xr.Dataset
    """The true states over the training samples."""


def simulated(seed: int = 0, length: int = 2400) -> Simulated:
    """A hidden node drives all four channels, a drives b, and b inhibits c. Spikes strike at 1% of the steps."""
    A = np.diag([-0.6, -0.5, -0.7, -0.4, -0.1])
    A[:4, 4] = 0.6, -0.4, 0.5, 0.7
    A[1, 0], A[2, 1] = 0.3, -0.3
    params = bf.Params(alpha=[0.3, 0.45, 0.6, 0.75, 0.9], A=A, B=[0.7, 0.5, -0.5, 0.1, 0], n_latent=1)
    rng = np.random.default_rng(seed)
    spikes = rng.uniform(8, 12, length) * rng.choice([-1, 1], length) * (rng.random(length) < 0.01)
    truth = bf.simulate(params, length, spikes, seed).assign_coords(channel=_CHANNELS)
    study = _study(truth["x"], n_latent=1, n_inputs=1, feedback=False, noise="diagonal")
    return Simulated(study, params, truth.isel(time=slice(len(study.fit.data))))


def eeg() -> Study:
    """The file is 800 rows of 4 doubles, standardised. The names and rate are those of Matplotlib's gallery."""
    values = np.fromfile(str(cbook.get_sample_data("eeg.dat", asfileobj=False)), "<f8").reshape(-1, 4)
    coords = {"time": ("time", np.arange(len(values)) / 80, {"units": "s"}), "channel": ["PG3", "PG5", "PG7", "PG9"]}
    data = xr.DataArray(values, coords, ("time", "channel"), attrs={"sfreq": 80.0})
    return _study(data, n_latent=1, n_inputs=1, lags="auto")


def _study(data: xr.DataArray, **model: Any) -> Study:
    split = int(_TRAINING_SHARE * len(data))
    fit = bf.fit(data[:split], **model)
    if fit.interrupted:
        raise KeyboardInterrupt
    scores = bf.compare({"bayesfrac": fit}, data, HORIZON, start=split, baselines=["ridge VAR", "last value"])
    return Study(fit, data, scores)


def describe_simulated(found: Simulated) -> str:
    fit, true = found.study.fit, found.params
    links = np.argwhere((true.A11 != 0) & ~np.eye(true.n_observed, dtype=bool))
    rows = {f"order of {node}": (true.alpha[i], fit.params.alpha[i]) for i, node in enumerate([*_CHANNELS, "hidden"])}
    rows |= {f"link {_CHANNELS[j]} -> {_CHANNELS[i]}": (true.A[i, j], fit.params.A[i, j]) for i, j in links}
    rows["largest absent link"] = (0, abs(fit.params.A11[true.A11 == 0]).max())
    struck, fired = (np.any(u.values[:-1], axis=1) for u in (found.truth["u"], fit.inputs))
    correlation = abs(np.corrcoef(found.truth["z"][:, 0], fit.latent[:, 0])[0, 1])
    tested = bf.check_links(fit)
    real = [f"{link.source} -> {link.target}" for link in tested[tested["found"]].itertuples()]
    lines = [
        fit.message,
        f"{'':<20}{'true':>6}{'found':>7}",
        *(f"{name:<20}{truth:>6.2f}{estimate:>7.2f}" for name, (truth, estimate) in rows.items()),
        f"Of {len(tested)} possible links, the test finds {len(real)}: {', '.join(real)}.",
        f"Found {(struck & fired).sum()} of the {struck.sum()} spikes, with {(fired & ~struck).sum()} false alarm(s).",
        f"The hidden node's path has correlation {correlation:.2f} with the true one.",
    ]
    return _indented(lines + _forecast_lines(found.study))


def describe_eeg(study: Study) -> str:
    fit = study.fit
    orders = ", ".join(
        f"{name} {order:.2f}" for name, order in zip([*fit.channels, "hidden"], fit.params.alpha, strict=True)
    )
    lines = [
        fit.message,
        f"Orders: {orders}.",
        f"It chose {fit.settings['lags']} lag(s). The unknown input fired {len(bf.input_events(fit))} time(s).",
    ]
    return _indented(lines + _forecast_lines(study))


def _forecast_lines(study: Study) -> list[str]:
    held_out = len(study.data) - len(study.fit.data)
    errors = ", ".join(f"{name} {error:.1%}" for name, error in study.scores["error"].items())
    return [
        f"Error of forecasts 1 to {HORIZON} steps ahead on {held_out} held-out samples (100% is guessing the mean):",
        f"  {errors}. The 90% intervals held {study.scores['coverage'].iloc[0]:.0%} of the values.",
    ]


def _indented(lines: list[str]) -> str:
    return "\n".join(f"   {line}" for line in lines)
