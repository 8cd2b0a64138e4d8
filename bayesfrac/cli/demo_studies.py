"""The demo's two fits, and what it says about them."""

import warnings
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib import cbook

import bayesfrac as bf

HORIZON = 5
_TRAINING_SHARE = 0.75
_CHANNELS = ["a", "b", "c", "d"]


class Simulated(NamedTuple):
    discovery: bf.Discovery
    fit: bf.Fit
    blind: bf.Fit
    """The same model without its latent node."""
    params: bf.Params
    truth: xr.Dataset
    """The true states over the training samples."""
    held_out: int
    scores: pd.DataFrame


def simulated(seed: int = 0, length: int = 2400) -> Simulated:
    """A hidden node drives all four channels, a drives b, and b inhibits c. Spikes strike at 1% of the steps."""
    A = np.diag([-0.6, -0.5, -0.7, -0.4, -0.1])
    A[:4, 4] = 0.6, -0.4, 0.5, 0.7
    A[1, 0], A[2, 1] = 0.3, -0.3
    params = bf.Params(alpha=[0.3, 0.45, 0.6, 0.75, 0.9], A=A, B=[0.7, 0.5, -0.5, 0.1, 0], n_latent=1)
    rng = np.random.default_rng(seed)
    spikes = rng.uniform(8, 12, length) * rng.choice([-1, 1], length) * (rng.random(length) < 0.01)
    truth = bf.simulate(params, length, spikes, seed).assign_coords(channel=_CHANNELS)
    split = int(_TRAINING_SHARE * length)
    training = truth.isel(time=slice(split))
    fit = _fitted(training["x"], n_latent=1, n_inputs=1, feedback=False, noise="diagonal")
    scores = bf.compare({"bayesfrac": fit}, truth["x"], HORIZON, start=split, baselines=["ridge VAR", "last value"])
    blind = _fitted(training["x"], n_inputs=1)
    return Simulated(bf.discover(training["x"], workers=1), fit, blind, params, training, length - split, scores)


def links_of(fit: bf.Fit) -> pd.DataFrame:
    """The blind fit is warned of its hidden cause, which the demo says in its own words."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "A hidden cause|The channels look mixed", bf.BayesfracWarning)
        return bf.check_links(fit)


def eeg() -> bf.Fit:
    """The file is 800 rows of 4 doubles, standardised. The names and rate are those of Matplotlib's gallery."""
    values = np.fromfile(str(cbook.get_sample_data("eeg.dat", asfileobj=False)), "<f8").reshape(-1, 4)
    coords = {"time": ("time", np.arange(len(values)) / 80, {"units": "s"}), "channel": ["PG3", "PG5", "PG7", "PG9"]}
    data = xr.DataArray(values, coords, ("time", "channel"), attrs={"sfreq": 80.0})
    return _fitted(data, band="auto", lags="auto", method="laplace")


def _fitted(data: xr.DataArray, **model: Any) -> bf.Fit:
    fit = bf.fit(data, **model)
    if fit.interrupted:
        raise KeyboardInterrupt
    return fit


def describe_simulated(found: Simulated) -> str:
    fit, true = found.fit, found.params
    links = np.argwhere((true.A11 != 0) & ~np.eye(true.n_observed, dtype=bool))
    rows = {f"order of {node}": (true.alpha[i], fit.params.alpha[i]) for i, node in enumerate([*_CHANNELS, "hidden"])}
    rows |= {f"link {_CHANNELS[j]} -> {_CHANNELS[i]}": (true.A[i, j], fit.params.A[i, j]) for i, j in links}
    rows["largest absent link"] = (0, abs(fit.params.A11[true.A11 == 0]).max())
    struck, fired = (np.any(u.values[:-1], axis=1) for u in (found.truth["u"], fit.inputs))
    correlation = abs(np.corrcoef(found.truth["z"][:, 0], fit.latent[:, 0])[0, 1])
    lines = [
        f"With no settings, discover finds {_listed(found.discovery.links)}.",
        f"A test that ignores hidden causes finds {links_of(found.blind)['found'].sum()} links.",
        f"A fit with one latent node and one input: {fit.message}",
        f"{'':<20}{'true':>6}{'found':>7}",
        *(f"{name:<20}{truth:>6.2f}{estimate:>7.2f}" for name, (truth, estimate) in rows.items()),
        _links_line(fit),
        f"Found {(struck & fired).sum()} of the {struck.sum()} spikes, with {(fired & ~struck).sum()} false alarm(s).",
        f"The hidden node's path has correlation {correlation:.2f} with the true one.",
    ]
    return _indented(lines + _forecast_lines(found))


def describe_eeg(fit: bf.Fit) -> str:
    low, high = fit.settings["band"][0][0], fit.settings["band"][-1][1]
    memory = bf.check_memory(fit)
    orders = (f"{row.Index} {row.order:.2f} ({row.lower:.2f} to {row.upper:.2f})" for row in memory.itertuples())
    lines = [
        f"It has been filtered, so only {low:.2g} to {high:.2g} Hz is fitted, with {fit.settings['lags']} lag(s).",
        f"The Laplace approximation: {fit.message}",
        "Orders, with 90% intervals:",
        f"  {', '.join(orders)}.",
        f"Long memory is shown for {memory['long_memory'].sum()} of the {len(memory)} channels.",
        _links_line(fit),
    ]
    return _indented(lines)


def _links_line(fit: bf.Fit) -> str:
    tested = links_of(fit)
    return f"Of {len(tested)} possible links, the test finds {_listed(tested)}."


def _listed(links: pd.DataFrame) -> str:
    return ", ".join(sorted(f"{link.source} -> {link.target}" for link in links[links["found"]].itertuples())) or "none"


def _forecast_lines(found: Simulated) -> list[str]:
    errors = ", ".join(f"{name} {error:.1%}" for name, error in found.scores["error"].items())
    return [
        f"Error of forecasts 1 to {HORIZON} steps ahead on {found.held_out} held-out samples (100% is the mean's):",
        f"  {errors}. The 90% intervals held {found.scores['coverage'].iloc[0]:.0%} of the values.",
    ]


def _indented(lines: list[str]) -> str:
    return "\n".join(f"   {line}" for line in lines)
