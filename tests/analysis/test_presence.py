"""The probability of a link, which weights its strength."""

import numpy as np

from bayesfrac.analysis.pair_tests.presence import presence

CLEAR = np.r_[np.full(8, 20.0), np.full(40, -4.0)]


def doubtful_pairs(shared_by_the_clear):
    """Two links with the same weak evidence, of which only the first shares within a sample."""
    return presence(np.r_[0.0, 0.0, CLEAR], np.r_[0.5, 0.0, shared_by_the_clear])[:2]


def test_clear_evidence_decides_whatever_is_shared():
    shared = np.random.default_rng(0).uniform(-1, 1, len(CLEAR))
    np.testing.assert_allclose(presence(CLEAR, shared), CLEAR > 0, atol=0.02)


def test_what_is_shared_counts_only_where_it_goes_with_links():
    sharing, other = doubtful_pairs(0.5 * (CLEAR > 0))
    assert sharing > 0.8 and other < 0.1
    sharing, other = doubtful_pairs(0.5 * (CLEAR < 0))
    assert abs(sharing - other) < 0.02
