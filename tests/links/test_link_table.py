import numpy as np
import pytest

import bayesfrac as bf
from bayesfrac.links.evidence import LinkEvidence


class Study:
    def __init__(self, **changes):
        p = np.array([[0.0, 0.001, 0.6], [0.04, 0.0, np.nan], [0.015, 0.3, 0.0]])
        self.evidence = LinkEvidence(["a", "b", "c"], np.arange(9.0).reshape(3, 3), p, **changes)

    def _link_evidence(self):
        return self.evidence


def test_the_tested_pairs_are_listed_by_p_and_found_by_benjamini_hochberg():
    table = bf.check_links(Study(), fdr=0.05)
    assert list(table.source + table.target) == ["ba", "ac", "ab", "bc", "ca"]
    assert list(table.strength) == [1, 6, 3, 7, 2]
    assert list(table.found) == [True, True, False, False, False]


def test_doubts_become_warnings():
    with pytest.warns(bf.BayesfracWarning, match="Few subjects"):
        bf.check_links(Study(warnings=("Few subjects.",)))


def test_other_things_are_refused_by_name():
    with pytest.raises(bf.OptionError, match="not ndarray"):
        bf.check_links(np.eye(3))
    with pytest.raises(bf.OptionError, match="fdr"):
        bf.check_links(Study(), fdr=5)
