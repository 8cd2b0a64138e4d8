"""Arguments that have labels are matched by them."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import bayesfrac as bf
from bayesfrac.batches.fingerprint import fingerprint
from bayesfrac.cli.fit_keywords import read_mask
from bayesfrac.data.recording import as_recording
from bayesfrac.inference.problem import make_problem

NAMES = ["a", "b b", "c"]
DATA = pd.DataFrame(np.random.default_rng(0).normal(size=(120, 3)), pd.date_range("2020", periods=120), NAMES)
FREE = np.array([[1, 1, 1], [0, 1, 1], [1, 0, 1]], bool)
MASK = pd.DataFrame(FREE, NAMES, NAMES)
SHUFFLED = MASK.iloc[[2, 0, 1], [1, 2, 0]]
AS_ARRAY = xr.DataArray(SHUFFLED, dims=("target", "source"))


def structure(**keywords):
    return make_problem(as_recording(DATA), **keywords).structure


@pytest.mark.parametrize("mask", [SHUFFLED, AS_ARRAY, AS_ARRAY.T, pd.DataFrame(FREE), xr.DataArray(FREE)])
def test_a_mask_zeroes_the_link_that_it_names(mask):
    fit = bf.fit(DATA, mask=mask)
    assert (fit.params.A != 0).tolist() == fit.settings["mask"] == FREE.tolist()


def test_a_mask_may_name_the_latent_nodes():
    nodes = ["z0", *NAMES]
    mask = pd.DataFrame(True, nodes, nodes)
    mask.loc["c", "z0"] = False
    assert np.argwhere(~structure(mask=mask, n_latent=1).free).tolist() == [[2, 3]]


@pytest.mark.parametrize("form", [dict, pd.Series, lambda orders: xr.DataArray(pd.Series(orders))])
def test_orders_go_to_the_nodes_that_they_name(form):
    alpha, latent = form({"c": 0.3, "a": 0.1, "b b": 0.2}), form({"z1": 0.5, "z0": 0.4})
    assert structure(alpha=alpha, n_latent=2, latent_alpha=latent).alpha.tolist() == [0.1, 0.2, 0.3, 0.4, 0.5]


@pytest.mark.parametrize(
    ("keywords", "cause"),
    [
        ({"alpha": {"a": 0, "c": 0}}, "b b missing"),
        ({"alpha": pd.Series(0.0, [*NAMES, "d"])}, "d unknown"),
        ({"alpha": pd.Series(0.0, ["a", "a", "c"])}, "repeat"),
        ({"mask": MASK.rename(columns={"c": "d"})}, "columns.*d unknown; c missing"),
    ],
)
def test_a_wrong_label_is_an_error(keywords, cause):
    with pytest.raises(bf.OptionError, match=cause):
        bf.fit(DATA, **keywords)


def test_a_fit_to_start_from_is_matched_by_its_channels():
    first = bf.fit(DATA * [1, 10, 100], lags=2)
    again = bf.fit((DATA * [1, 10, 100]).iloc[:, [2, 0, 1]], lags=2, init=first)
    assert again.objective[0] == pytest.approx(first.objective[-1])
    with pytest.raises(bf.OptionError, match="init"):
        bf.fit(DATA.rename(columns={"a": "d"}), lags=2, init=first)


def test_known_inputs_are_matched_by_date():
    longer = pd.Series(np.arange(130.0) ** 2, pd.date_range("2019-12-27", periods=130), name="v")
    assert as_recording(DATA, longer[::-1]).trials[0].known.ravel().tolist() == longer[DATA.index].tolist()
    with pytest.raises(bf.DataError, match="no row for 5 of"):
        as_recording(DATA, longer[:120])


@pytest.mark.parametrize("text", [SHUFFLED.to_csv(), (SHUFFLED * 1).to_csv(sep="\t"), MASK.to_csv(index=False)])
def test_a_mask_file_may_have_names(text, tmp_path):
    (tmp_path / "mask.csv").write_text(text)
    assert structure(mask=read_mask(tmp_path / "mask.csv")).free.tolist() == FREE.tolist()


def test_a_batch_knows_a_mask_by_what_it_means():
    digests = [fingerprint(as_recording(DATA), {"mask": mask}) for mask in (FREE, SHUFFLED, SHUFFLED.to_numpy())]
    assert digests[0] == digests[1] != digests[2]
