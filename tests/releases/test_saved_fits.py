"""A fit or a batch that a release saved opens whole."""

import json
import shutil

import numpy as np
import pytest
from promises import HERE, answers, group_answers, run_batch
from systems import small_network

import bayesfrac as bf

SAVED = [path for path in sorted(HERE.glob("*/*.nc")) if path.with_suffix(".json").exists()]


def test_format_1_opens_whole():
    fit = bf.load(HERE / "0.1.0" / "small_network.nc")
    assert (fit.method, fit.converged, fit.nodes, fit.settings["n_inputs"]) == ("map", True, ["0", "1", "z0"], 1)
    np.testing.assert_allclose(fit.params.alpha, [0.263, 0.470, 0.857], atol=1e-3)
    np.testing.assert_allclose(fit.data, small_network(0)[1].x, atol=1e-8)
    assert fit.latent.shape == fit.inputs.shape == (400, 1)
    assert (fit.forecast(5).sd > 0).all()


@pytest.mark.parametrize("path", SAVED, ids=lambda path: f"{path.parent.name}-{path.stem}")
def test_a_saved_fit_gives_the_same_parameters_and_forecasts_and_saves_again(path, tmp_path):
    released = json.loads(path.with_suffix(".json").read_text())
    bf.load(path).save(tmp_path / "again.nc")
    for today in (answers(bf.load(path)), answers(bf.load(tmp_path / "again.nc"))):
        settings = {name: today["facts"]["settings"][name] for name in released["facts"]["settings"]}
        assert {**today["facts"], "settings": settings} == released["facts"]
        for name, values in released["numbers"].items():
            np.testing.assert_allclose(today["numbers"][name], values, rtol=1e-7, atol=1e-9, err_msg=name)


@pytest.mark.parametrize("path", sorted(HERE.glob("*/groups/*.nc")), ids=lambda path: f"{path.parts[-3]}-{path.stem}")
def test_a_saved_group_gives_the_same_effects_and_saves_again(path, tmp_path):
    released = json.loads(path.with_suffix(".json").read_text())
    bf.load(path).save(tmp_path / "again.nc")
    for today in (group_answers(bf.load(path)), group_answers(bf.load(tmp_path / "again.nc"))):
        assert today["facts"] == released["facts"]
        for name, values in released["numbers"].items():
            np.testing.assert_allclose(today["numbers"][name], values, rtol=1e-7, atol=1e-9, err_msg=name)


@pytest.mark.parametrize("release", [path.parent for path in sorted(HERE.glob("*/batch"))], ids=lambda path: path.name)
def test_a_released_batch_resumes(release, tmp_path):
    for folder in ("recordings", "batch"):
        shutil.copytree(release / folder, tmp_path / folder)
    (tmp_path / "batch" / "subject1.nc").unlink()
    assert run_batch(tmp_path)["status"].tolist() == ["reused", "fitted"]
    assert (tmp_path / "batch" / "subject0.nc").read_bytes() == (release / "batch" / "subject0.nc").read_bytes()


@pytest.mark.parametrize("path", sorted(HERE.glob("*/em_paper.nc")), ids=lambda path: path.parent.name)
def test_the_papers_settings_give_the_released_fit_again(path):
    released = bf.load(path)
    today = bf.fit(released.data, n_latent=1, n_inputs=1, method=bf.EM.paper())
    np.testing.assert_allclose(today.params.A, released.params.A, atol=1e-5)
