"""Progress bars."""

import threading

from bayesfrac.base import progress


def test_a_bar_keeps_time_while_nothing_is_counted_and_leaves_no_thread(monkeypatch):
    monkeypatch.setattr(progress, "_TICK", 0.01)
    before, redrawn = threading.active_count(), threading.Event()
    with progress.progress_bar(True, None, "Compiling") as bar:
        monkeypatch.setattr(bar, "display", lambda *_, **__: redrawn.set())
        assert redrawn.wait(30) and bar.n == 0
    assert threading.active_count() == before
