"""The report is self-contained, honest, and treats names as text."""

import base64
from dataclasses import replace
from html.parser import HTMLParser

import numpy as np
import pytest
from matplotlib import pyplot

import bayesfrac as bf
from bayesfrac.html import figures, page
from bayesfrac.html.findings import about, reconstruction
from bayesfrac.results.diagnosis import Check


class Page(HTMLParser):
    """A page's tags, words and table rows."""

    def __init__(self, source):
        super().__init__()
        self.tags, self.text, self.rows, self.in_cell = [], "", [], False
        self.feed(source)

    def handle_starttag(self, tag, attrs):
        self.tags.append((tag, dict(attrs)))
        self.in_cell = tag in ("td", "th")
        if tag == "tr":
            self.rows.append([])

    def handle_data(self, data):
        self.text += data
        if self.in_cell and data.strip():
            self.rows[-1].append(data)


@pytest.fixture
def words_of(tmp_path, monkeypatch):
    """Makes a report with only the given figures, since they take most of the time."""

    def make(fit, *drawn):
        monkeypatch.setattr(page, "OPENING", ())
        monkeypatch.setattr(page, "FIGURES", drawn)
        return Page(bf.report(fit, tmp_path / "report.html").read_text("utf-8"))

    return make


def test_the_page_is_whole_and_names_stay_text(relabelled, tmp_path):
    fit = relabelled(channels=("<script>$x^", "b", "=1+1", "d"), source="<iframe src=x>.csv", units="<b>")
    found = Page(bf.report(replace(fit, notices=("<object>",)), tmp_path / "report.html").read_text("utf-8"))
    assert [attrs["id"] for tag, attrs in found.tags if tag == "section"] == [
        "findings",
        "warnings",
        "figures",
        "settings",
    ]
    assert not {"script", "iframe", "object", "b", "link"} & {tag for tag, _ in found.tags}
    assert all(attrs["href"].startswith("#") for _, attrs in found.tags if "href" in attrs)
    images = [attrs["src"].removeprefix("data:image/png;base64,") for _, attrs in found.tags if "src" in attrs]
    assert len(images) == 8 and all(base64.b64decode(image).startswith(b"\x89PNG") for image in images)
    assert "from <script>$x^ to =1+1" in found.text and "<iframe src=x>.csv" in found.text and "<object>" in found.text
    assert not pyplot.get_fignums()


def test_the_known_edge_and_events_lead_their_tables(edge_fit, words_of):
    found = words_of(edge_fit)
    assert "runs from a to c: a rise in the first raises the second" in found.text
    assert found.rows[0][:2] == ["from", "to"] and found.rows[1][:2] == ["a", "c"]
    events = next(index for index, row in enumerate(found.rows) if row[0] == "time (s)")
    assert {row[0] for row in found.rows[events + 1 : events + 3]} == {"1.010", "3.010"}


def test_a_point_estimate_is_reported_with_its_limits(edge_fit, words_of):
    text = words_of(edge_fit).text
    assert all(words in text for words in ("does not prove a cause", "in-sample"))
    result = edge_fit.backtest(edge_fit.data, horizon=1, start=3)
    x = edge_fit.data.values
    naive = np.sqrt(((x[3:] - x[2:-1]) ** 2).sum(0) / ((x[3:] - edge_fit.params.mean) ** 2).sum(0)).mean()
    assert f"the model's error is {float(result['error'].mean()):.0%}, against {naive:.0%}" in text


def test_only_the_papers_settings_get_the_papers_error(edge_fit):
    assert reconstruction(edge_fit) is None
    paper = replace(edge_fit, settings=edge_fit.settings | {"options": {"safeguards": False}})
    assert "not a forecast error" in reconstruction(paper).caveat


def test_a_posterior_lists_only_the_links_found(posterior_fit, words_of):
    found = words_of(posterior_fit)
    assert "Of 12 possible links between channels, the data supports 1." in found.text
    assert ["c", "a"] not in [row[:2] for row in found.rows]


def test_a_failed_check_opens_the_page_with_its_cure(edge_fit, words_of):
    check = Check("bounds", None, False, "The order of a met a bound.", "Fit more lags.")
    text = words_of(replace(edge_fit, checks=(check,), notices=(check.sentence,))).text
    assert text.index("converged, but failed") < text.index(check.sentence) < text.index("Findings")
    assert text.count(check.sentence) == 1


def test_every_term_of_the_model_is_described(edge_fit):
    terms = {"band": [[1, 40]], "sensor_noise": True, "trend": 2, "period": [12.0, 5.5], "evoked": True}
    text = about(replace(edge_fit, method="laplace", settings=edge_fit.settings | terms))
    assert all(words in text for words in ("by Laplace", "1 to 40 Hz", "noise of its own", "degree 2", "12 and 5.5"))


def test_a_failed_and_exploding_fit_still_gets_a_page_that_says_so(edge_fit, words_of):
    params = edge_fit.params.replace(A=edge_fit.params.A + np.diag([1e9, 0, 0, 0, 0]))
    states = {"z": edge_fit.latent.values, "z_sd": edge_fit.latent_sd.values}
    fit = replace(edge_fit, params=params, converged=False, message="Ran out of iterations.", **states)
    text = words_of(fit, figures.impulse_responses).text
    assert text.index("did not converge") < text.index("Findings")
    assert "Ran out of iterations." in text and "model is unstable" in text
    assert "Left out of this report: impulse responses" in text


def test_each_failed_check_is_named_once_among_the_warnings(edge_fit, words_of):
    checks = (Check("R-hat", 1.3, False, "1.3.", "Sample more."), Check("ESS", 9, False, "9.", "Thin less."))
    text = words_of(replace(edge_fit, converged=False, message="R-hat: 1.3. Sample more.", checks=checks)).text
    assert text.count("R-hat: 1.3. Sample more.") == text.count("ESS: 9. Thin less.") == 1


def test_an_existing_file_is_kept_unless_it_may_be_overwritten(edge_fit, tmp_path):
    path = tmp_path / "report.html"
    path.write_text("mine")
    with pytest.raises(bf.StorageError, match="already exists"):
        bf.report(edge_fit, path, overwrite=False)
    assert path.read_text() == "mine"


def test_the_notebook_summary_is_a_table_of_text(relabelled):
    found = Page(relabelled(channels=("<script>$x^", "b", "=1+1", "d"))._repr_html_())
    assert "script" not in {tag for tag, _ in found.tags}
    assert ["<script>$x^", "observed"] in [row[:2] for row in found.rows]
    assert "fit by EM" in found.text
