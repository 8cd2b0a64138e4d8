import subprocess
import sys

import mne
import numpy as np
import pytest
from sklearn.base import clone
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.exceptions import NotFittedError
from sklearn.model_selection import cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from small_network import NAMES, recording

import bayesfrac as bf
from bayesfrac.batches import features

LABELS = np.arange(16) % 2


@pytest.fixture(scope="module")
def epochs():
    values = [recording(seed, link=0.5 * label).to_numpy().T for seed, label in enumerate(LABELS)]
    return mne.EpochsArray(np.array(values), mne.create_info(NAMES, 100.0, "eeg"), verbose="error")


def test_features_are_each_trials_own_parameters(epochs):
    transformer = bf.FractionalFeatures().set_output(transform="pandas")
    row, fit = transformer.fit_transform(epochs[:2]).iloc[1], bf.fit(recording(1, link=0.5))
    assert len(row) == 3 + 9 + 3
    assert row["order[Cz]"] == pytest.approx(fit.params.alpha[2])
    assert row["coupling[C3->Cz]"] == pytest.approx(fit.params.A[2, 0])
    assert transformer.transform(epochs[1::2])["coupling[C3->Cz]"].mean() == pytest.approx(0.5, abs=0.1)
    assert row["noise_sd[C3]"] == pytest.approx(fit.params.sigma1[0, 0] ** 0.5)


def test_every_form_of_input_gives_the_same_and_nothing_passes_between_trials(epochs):
    transformer = bf.FractionalFeatures().fit(epochs[8:])
    expected = bf.FractionalFeatures().fit_transform(epochs[:3])[1:]
    values = epochs.get_data()[1:3]
    frames = [recording(1, 0.5), recording(2, 0.0)]
    for X in (values, list(values), frames, [epochs[1], epochs[2]], epochs[1:3].reorder_channels(NAMES[::-1])):
        np.testing.assert_allclose(transformer.transform(X), expected, atol=1e-9)


@pytest.mark.parametrize("as_array", [False, True])
def test_a_pipeline_tells_two_networks_apart(epochs, as_array):
    classifier = LinearDiscriminantAnalysis(solver="lsqr", shrinkage="auto")
    pipeline = make_pipeline(bf.FractionalFeatures("coupling"), StandardScaler(), classifier)
    assert cross_val_score(pipeline, epochs.get_data() if as_array else epochs, LABELS, cv=2).mean() > 0.8


def test_flat_and_dependent_channels_keep_their_places(epochs):
    values = epochs.get_data()[:2]
    wide = np.insert(values, 1, 0.0, axis=1)
    wide = np.concatenate([wide, -2 * wide[:, :1]], axis=1)
    transformer = bf.FractionalFeatures().set_output(transform="pandas")
    with pytest.warns(bf.DataNotice):
        table = transformer.fit_transform(wide)
    assert table.shape == (2, 5 + 25 + 5) and np.isfinite(table).all(axis=None)
    assert not table[["order[1]", "order[4]", "coupling[1->0]", "noise_sd[1]"]].any(axis=None)
    np.testing.assert_allclose(table["noise_sd[4]"], 2 * table["noise_sd[0]"])
    np.testing.assert_allclose(table["coupling[0->3]"], transformer.fit_transform(values)["coupling[0->2]"])


def test_it_clones_and_names_its_features(epochs):
    transformer = clone(bf.FractionalFeatures(["coupling"], lags=2, method=bf.EM(max_iter=9)))
    assert transformer.get_params()["method"] == bf.EM(max_iter=9)
    with pytest.raises(NotFittedError):
        transformer.transform(epochs)
    names = transformer.fit(epochs.get_data()).get_feature_names_out(list("abc")).tolist()
    assert len(names) == 18 and names[1] == "coupling[b->a]" and names[-1] == "coupling_lag2[c->c]"


def test_unconverged_trials_are_reported(epochs):
    with pytest.warns(bf.ConvergenceWarning, match="2 of 2 trials") as caught:
        bf.FractionalFeatures(method=bf.EM(max_iter=1)).fit_transform(epochs[:2])
    assert len(caught) == 1


@pytest.mark.parametrize(
    ("keywords", "shape", "words"),
    [
        ({}, (3, 300), "trial, channel, time"),
        ({}, (2, 300, 3), "Time goes last"),
        ({}, (2, 3, 20), "Trial 0: Too few samples"),
        ({"lags": "auto"}, (2, 3, 300), "lags must be a whole number"),
        ({"features": "power"}, (2, 3, 300), "features must be one of"),
        ({"n_latent": -1}, (2, 3, 300), "n_latent must be"),
        ({"band": (0.1, 0.3), "method": "em"}, (2, 3, 300), "EM cannot fit with band"),
        ({"band": (1, 40)}, (2, 3, 300), "cycles a sample"),
    ],
)
def test_mistakes_are_named_by_fit(keywords, shape, words):
    with pytest.raises(bf.BayesfracError, match=words):
        bf.FractionalFeatures(**keywords).fit(np.random.default_rng(0).normal(size=shape))


def test_fit_looks_at_every_trial_and_at_the_labels():
    trials = [recording(0), recording(1)]
    with pytest.raises(bf.DataError, match="Trial 2: Too few samples"):
        bf.FractionalFeatures().fit([*trials, recording(2)[:20]])
    with pytest.raises(bf.BayesfracError, match="Cz"):
        bf.FractionalFeatures().fit([*trials, recording(2).drop(columns="Cz")])
    with pytest.raises(bf.DataError, match="2 trials, but y has 3"):
        bf.FractionalFeatures().fit(trials, [0, 1, 0])


def test_an_automatic_band_is_settled_in_fit_for_every_trial(epochs, monkeypatch):
    plain = bf.fit(recording(0))
    bands = []
    monkeypatch.setattr(features, "fit_quietly", lambda trial, **keywords: bands.append(keywords["band"]) or plain)
    filtered = epochs.copy().filter(None, 20, verbose="error")
    transformer = bf.FractionalFeatures(band="auto").fit(filtered)
    transformer.transform(filtered[:2])
    assert bands == [transformer.band_] * 2 and 15 <= transformer.band_[0][1] <= 25


def test_each_trials_trend_is_left_out(epochs):
    values = epochs.get_data()[:2]
    transformer = bf.FractionalFeatures(trend=1).fit(values)
    np.testing.assert_allclose(transformer.transform(values + np.arange(300)), transformer.transform(values), atol=1e-3)


def test_without_the_extras_everything_imports_and_says_what_to_install(tmp_path):
    code = (
        "import sys; sys.modules.update(sklearn=None, dask=None, distributed=None)\n"
        "from bayesfrac import *\n"
        "for use in (FractionalFeatures, lambda: batch('run.csv', 'fits')):\n"
        "    try: use()\n"
        "    except BayesfracError as error: print(error)\n"
    )
    done = subprocess.run([sys.executable, "-c", code], cwd=tmp_path, capture_output=True, text=True)
    assert "pip install scikit-learn" in done.stdout and "pip install 'dask[distributed]'" in done.stdout, done.stderr
