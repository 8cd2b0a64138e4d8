"""The probability of a link, which weights its strength."""

import numpy as np

from bayesfrac.links.inclusion import inclusion_probability

LINKED = np.arange(48) < 8
P = np.where(LINKED, 1e-9, np.linspace(0.1, 1, 48))


def doubtful_pairs(shared_by_the_rest):
    """Two links with the same weak evidence, of which only the first shares within a sample."""
    return inclusion_probability(np.r_[0.1, 0.1, P], np.r_[0.5, 0.0, shared_by_the_rest])[:2]


def test_a_clear_link_keeps_its_strength_whatever_is_shared():
    probability = inclusion_probability(P, np.random.default_rng(0).uniform(-1, 1, len(P)))
    assert probability[LINKED].min() > 0.999 and probability[P > 0.5].max() < 0.3


def test_what_is_shared_counts_only_where_it_goes_with_links():
    sharing, other = doubtful_pairs(0.5 * LINKED)
    assert sharing > 0.8 and other < 0.1
    sharing, other = doubtful_pairs(0.5 * ~LINKED)
    assert abs(sharing - other) < 0.02
