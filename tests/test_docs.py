"""The manual's examples run, its links lead somewhere, and its reference is complete.

Blocks fenced as `python` are run. Those fenced as `py` start a cluster or a long sampler, and are only compiled.
"""

import re
import shutil
from pathlib import Path

import pytest

import bayesfrac as bf

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.S | re.M)


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page, "python")], ids=lambda page: page.name)
def test_examples_run(page, shared_data, tmp_path, monkeypatch):
    shutil.copy(shared_data / "eegmmidb" / "S001R05.edf", tmp_path)
    monkeypatch.chdir(tmp_path)
    names = {}
    for block in blocks(page, "py"):
        compile(block, page.name, "exec")
    for block in blocks(page, "python"):
        exec(compile(block, page.name, "exec"), names)
    assert names["bf"] is bf


@pytest.mark.parametrize("page", [*PAGES, *sorted((ROOT / "reports").glob("*.md"))], ids=lambda page: page.name)
def test_links_lead_to_files(page):
    targets = re.findall(r"\]\((?!https?:|#)([^)#]+)", page.read_text())
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_the_reference_names_everything_public():
    reference = (ROOT / "docs" / "reference.md").read_text()
    names = [name for name in dir(bf) if not name.startswith("_")]
    assert [name for name in names if not re.search(rf"`(bf\.)?{name}\b", reference)] == []
