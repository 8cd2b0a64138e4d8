"""The direction of a link within one sample."""

import numpy as np
import pytest
from scipy import signal

import bayesfrac as bf
from bayesfrac.links.within_sample import _dependence, lead


def skewed(seed, shape):
    return (np.random.default_rng(seed).gamma(4, size=shape) - 4) / 2


@pytest.mark.parametrize("sign", [1, -1])
def test_skewed_errors_show_the_driver(sign):
    errors = skewed(0, (3000, 3)) * [sign, 1, 1]
    errors[:, 1] += 0.5 * sign * errors[:, 0]
    found = lead(errors)
    assert found[1, 0] > 0.9 and found[0, 1] == 0


def test_gaussian_errors_seldom_show_one():
    mixing = np.array([[1, 0, 0], [0.8, 1, 0], [0.5, 0.7, 1]])
    found = [lead(np.random.default_rng(seed).standard_normal((2000, 3)) @ mixing.T).max() for seed in range(100)]
    assert np.mean(np.greater(found, 0.5)) <= 0.05


def test_a_skewed_common_cause_shows_none():
    errors = np.random.default_rng(0).standard_normal((5000, 2)) + skewed(1, (5000, 1)) * [2.0, 1.5]
    assert lead(errors).max() < 0.05


def test_the_statistic_is_chi_square_in_the_true_direction():
    source = skewed(0, (4000, 1))
    source = (source - source.mean()) / source.std()
    assert _dependence(source, 0.5 * source + skewed(1, (4000, 300))).mean() == pytest.approx(2, abs=0.3)


def test_a_link_within_the_sample_adds_to_its_strength():
    shocks = skewed(0, (3000, 2))
    shocks[:, 1] += 0.6 * shocks[:, 0]
    shocks[1:, 1] += 0.12 * shocks[:-1, 0]
    links = bf.check_links(bf.fit(signal.lfilter([1], [1, -0.5], shocks, axis=0))).set_index("source")
    assert links.strength["0"] == pytest.approx(0.6 / np.hypot(0.6, 1), abs=0.06)
    assert abs(links.strength["1"]) < 0.05
