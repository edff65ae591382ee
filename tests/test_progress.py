import io
import sys

import pytest

from runs import wait_until
from rwf.execution import progress
from rwf.execution.progress import shown


def test_a_log_hears_nothing_of_quick_work(capsys, monkeypatch):
    monkeypatch.setattr(progress, "QUIET_SECONDS", 900)
    with shown(True) as display:
        display.stage("Fitting")
    assert capsys.readouterr().err == ""


def test_a_log_has_a_line_for_each_slow_stage(monkeypatch):
    monkeypatch.setattr(progress, "QUIET_SECONDS", 0)
    monkeypatch.setattr(progress, "_TICK_SECONDS", 0.005)
    monkeypatch.setattr(sys, "stderr", log := io.StringIO())
    with shown(True, "Counting") as display:
        wait_until(lambda: "Counting..." in log.getvalue())
        display.advance(0, 2000)
        display.advance(1000, 2000)
        wait_until(lambda: "Drawing: 1,000 of 2,000, about" in log.getvalue())
        display.stage("Writing")
        wait_until(lambda: "Writing..." in log.getvalue())
    assert log.getvalue().count("Counting") == log.getvalue().count("Writing") == 1
    assert "\x1b" not in log.getvalue()


def test_a_terminal_shows_a_stage_that_follows_the_draws_without_their_count(monkeypatch):
    monkeypatch.setenv("FORCE_COLOR", "1")
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setattr(sys, "stderr", terminal := io.StringIO())
    with shown(True) as display:
        display.advance(5, 10)
        display.stage("Writing")
    assert "5 of 10" in terminal.getvalue()
    assert "of 10" not in terminal.getvalue().partition("Writing")[2]


@pytest.mark.slow
def test_a_notebook_shows_a_bar_without_widgets_and_keeps_none():
    nbclient, nbformat = pytest.importorskip("nbclient"), pytest.importorskip("nbformat")
    source = """
import time
from rwf.execution.progress import shown
with shown(True) as display:
    display.stage("A <slow> stage")
    time.sleep(3)
"""
    seen = []

    class Recording(nbclient.NotebookClient):
        def process_message(self, message, *rest):
            seen.append(message["content"].get("data", {}).get("text/html", ""))
            return super().process_message(message, *rest)

    (cell,) = Recording(nbformat.v4.new_notebook(cells=[nbformat.v4.new_code_cell(source)])).execute().cells
    assert "<progress></progress> A &lt;slow&gt; stage..." in seen
    assert [output["data"]["text/html"] for output in cell.outputs] == [""]
