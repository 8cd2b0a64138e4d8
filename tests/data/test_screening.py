"""Frozen and clipped stretches are named and left out; values that repeat by right stay."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_array_equal
from scipy.signal import lfilter

import bayesfrac as bf
from bayesfrac.data.recording import as_recording


def eeg(seed=0, rows=1000):
    return lfilter([10], [1, -0.9], np.random.default_rng(seed).normal(size=(rows, 3)), axis=0).round()


@pytest.mark.parametrize(
    ("frozen", "kept"), [(slice(680, None), slice(680)), (slice(1, 200), None), (slice(400, 430), None)]
)
@pytest.mark.parametrize("width", [1, 3])
def test_a_freeze(frozen, kept, width):
    x = eeg()[:, :width] + 0.5
    x[frozen] = x[frozen.start - 1]
    with pytest.warns(bf.DataNotice, match=f"frozen at one value, on .*: {frozen.start} to"):
        (trial,) = as_recording(x, np.arange(1000)).trials
    expected = x.copy()
    expected[frozen] = np.nan
    assert_array_equal(trial.values, expected[kept or slice(None)])
    assert len(trial.known) == len(trial.time) == len(trial.values)


def test_one_channel_that_drops_to_zero_twice():
    x = eeg() + 0.5
    x[100:140, 1] = x[145:300, 1] = 0
    with pytest.warns(bf.DataNotice, match="channel 1: 100 to 139, 145 to 299"):
        assert_array_equal(np.isnan(as_recording(x).trials[0].values), x == 0)


@pytest.mark.parametrize(("low", "high"), [(-40, 40), (-999, 35), (-45, 999)])
def test_clipping(low, high):
    x = eeg(rows=3000)
    x[:, 0] = x[:, 0].clip(low, high)
    with pytest.warns(bf.DataNotice, match="clipped .* on channel 0"):
        values = as_recording(x).trials[0].values
    assert_array_equal(np.isnan(values[:, 0]), np.isin(x[:, 0], [low, high]))
    assert_array_equal(values[:, 1:], x[:, 1:])


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("seed", range(5))
def test_values_that_repeat_by_right(seed):
    rng = np.random.default_rng(seed)
    x = eeg(seed, 5000)
    wet = np.repeat(rng.random(100) < 0.5, 50)[:, None]
    series = {
        "counts": rng.poisson(np.exp(x / 15)),
        "rounded": (x.cumsum(axis=0) / 300).round(),
        "rain": wet * rng.exponential(size=x.shape),
        "humidity": (80 + x / 2).clip(max=100),
        "held": np.repeat(x[:250], 20, axis=0),
        "blocks": np.column_stack([x, wet]),
        "sine": (100 * np.sin(np.arange(5000) / 37)).round(),
    }
    for name, values in series.items():
        values[-1] = 1  # No padding
        assert_array_equal(as_recording(values).trials[0].values.squeeze(), values, err_msg=name)


@pytest.mark.filterwarnings("ignore::bayesfrac.errors.DataNotice")
def test_a_freeze_can_be_kept_and_new_data_keeps_its_length(tmp_path):
    x = eeg() + 0.5
    x[680:] = x[679]
    np.save(tmp_path / "x.npy", x)
    assert_array_equal(bf.read(tmp_path / "x.npy"), x)
    for data in (bf.read(tmp_path / "x.npy", keep_flat=True), xr.DataArray(x, attrs={"keep_flat": 1})):
        assert_array_equal(as_recording(as_recording(data)).trials[0].values, x)
    (history,) = as_recording(x, channels="012").trials
    assert (len(history.values), np.isnan(history.values).sum()) == (1000, 960)
