"""The live line that shows while a feeder is read."""

import io
import sys

import pytest

from grideco.compiler.feeders.progress import step
from grideco.runtime.cli.status import showing_steps
from grideco.runtime.cli.terminal import say

ERASE_LINE = "\x1b[2K"


@pytest.mark.parametrize(
    ("is_terminal", "kind", "is_shown"),
    [(True, "xterm", True), (True, "dumb", False), (False, "xterm", False)],
)
def test_a_read_shows_its_step_on_a_terminal_alone_and_then_erases_it(
    monkeypatch, is_terminal, kind, is_shown
):
    screen, log = io.StringIO(), io.StringIO()
    screen.isatty = lambda: is_terminal
    monkeypatch.setenv("TERM", kind)
    monkeypatch.setattr(sys, "stderr", screen)
    monkeypatch.setattr(sys, "stdout", log)
    with showing_steps(), step("reading [red]a.dss"), step("solving"):
        say("a notice")
    assert log.getvalue() == "a notice\n"
    if is_shown:
        assert "reading [red]a.dss" in screen.getvalue()
        assert screen.getvalue().endswith(ERASE_LINE)
    else:
        assert screen.getvalue() == ""
