"""Ctrl-C stops the command wherever it lands."""

import gc
import importlib
import signal
import sys
import time

import click
import pytest
from click.testing import CliRunner

from bayesfrac.cli.running import Command

SWALLOWING_LIBRARY = """
import signal
try:
    signal.raise_signal(signal.SIGINT)
except BaseException:
    pass
"""


@pytest.fixture(autouse=True)
def as_in_a_terminal(tmp_path, monkeypatch):
    (tmp_path / "swallowing.py").write_text(SWALLOWING_LIBRARY)
    monkeypatch.syspath_prepend(tmp_path)
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)
    sys.modules.pop("swallowing", None)


def in_an_import():
    importlib.import_module("swallowing")


def in_the_garbage_collector():
    def press(phase, info):
        gc.callbacks.remove(press)
        signal.raise_signal(signal.SIGINT)

    gc.callbacks.append(press)
    gc.collect(0)


def in_a_finalizer():
    class Doomed:
        def __del__(self):
            signal.raise_signal(signal.SIGINT)

    Doomed()


@pytest.mark.parametrize("steps", [0, 3000], ids=["at the end", "before long work"])
@pytest.mark.parametrize("press", [in_an_import, in_the_garbage_collector, in_a_finalizer])
def test_ctrl_c_is_not_lost(press, steps):
    @click.command(cls=Command)
    def work():
        press()
        for _ in range(steps):
            time.sleep(0.01)
        assert not steps, "the work went on to its end"

    hook = sys.unraisablehook
    result = CliRunner().invoke(work)
    assert (result.exit_code, result.output.strip()) == (130, "Interrupted.")
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
    assert sys.unraisablehook is hook
