"""The shortcuts that make a command quick change nothing that it gives."""

import io
import sys
import threading

import pytest
from hypothesis import given
from hypothesis import strategies as st

from grideco.compiler.feeders.progress import step
from grideco.runtime.cli import status, terminal
from grideco.runtime.output.report import page, precompile


class Screen(io.StringIO):
    encoding = "utf-8"

    def __init__(self, is_terminal):
        super().__init__()
        self.is_terminal, self.painted = is_terminal, threading.Event()

    def isatty(self):
        return self.is_terminal

    def flush(self):
        self.painted.set()


WORDS = st.text(st.characters(max_codepoint=126), max_size=12).map(str.strip)


@given(st.lists(st.tuples(WORDS, st.integers(), WORDS), max_size=4))
def test_a_logged_table_is_what_rich_would_draw(rows):
    headings = ["Site", ">Chargers", ">Bus"]
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(sys, "stdout", Screen(is_terminal=False))
        ours, theirs = terminal._logged_table(headings, rows), terminal._drawn_table(headings, rows)
    assert [line.rstrip() for line in ours] == [line.rstrip() for line in theirs]


def test_templates_from_another_process_are_not_compiled_again(monkeypatch):
    monkeypatch.setattr(precompile, "usable_cores", lambda: 2)
    precompile.start_compiling()
    precompile._started[0][0].wait()
    environment = page._environment.__wrapped__(page._TEMPLATES)
    monkeypatch.setattr(environment, "compile", None)
    assert environment.get_template("report.html").blocks


def test_templates_that_are_not_ready_are_not_waited_for(monkeypatch):
    monkeypatch.setattr(precompile, "usable_cores", lambda: 2)
    precompile.start_compiling()
    process = precompile._started[0][0]
    monkeypatch.setattr(process, "poll", lambda: None)
    assert precompile.compiled_so_far() == {}
    assert process.wait() != 0


@pytest.mark.parametrize("is_terminal", [True, False])
def test_a_long_read_shows_its_step_on_a_terminal_alone_and_then_erases_it(
    monkeypatch, is_terminal
):
    monkeypatch.setattr(status, "_QUIET_SECONDS", 0)
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setattr(sys, "stderr", screen := Screen(is_terminal))
    with status.showing_steps(), step("reading"):
        screen.painted.wait(10 if is_terminal else 0.1)
    if is_terminal:
        *shown, blank, rest = screen.getvalue().split("\r")
        assert shown[-1].endswith(" s  reading")
        assert (blank, rest) == (" " * len(shown[-1]), "")
    else:
        assert screen.getvalue() == ""
