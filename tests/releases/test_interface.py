"""A program written against a release keeps working."""

import json

import pytest
from promises import HERE, interface

RELEASES = sorted(HERE.glob("*/interface.json"))
WIDENED = {("fit", "method"): "None", ("FractionalFeatures", "method"): "None"}
"""Defaults that now leave a choice open, and still come to the released one for every released call."""


@pytest.fixture(scope="module")
def today():
    return interface()


@pytest.fixture(params=RELEASES, ids=lambda path: path.parent.name)
def released(request):
    return json.loads(request.param.read_text())


def test_every_name_and_flag_remains(released, today):
    assert set(released["names"]) <= set(today["names"])
    for command, flags in released["flags"].items():
        assert set(flags) <= set(today["flags"][command]), command


def test_every_argument_keeps_its_kind_default_and_position(released, today):
    for name, old in released["names"].items():
        new = today["names"][name]
        for position, (argument, kind, default) in enumerate(old):
            accepted = [[argument, kind, one] for one in (default, WIDENED.get((name, argument), default))]
            candidates = new[position : position + 1] if kind.startswith("POSITIONAL") else new
            assert any(one in candidates for one in accepted), (name, argument)


def test_no_new_argument_is_required(released, today):
    for name, old in released["names"].items():
        required = {one for one, kind, default in today["names"][name] if default is None and "VAR" not in kind}
        assert required <= {one for one, _, _ in old}, name
