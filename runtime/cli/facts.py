"""Labelled lines in the terminal."""

import shutil
import sys
import textwrap

from grideco.runtime.cli.terminal import say
from grideco.runtime.text import plain

LABEL_WIDTH = 17


def fact(label: str, text: str) -> None:
    """Print a labelled line. It wraps under itself on a terminal, and stays whole in a log."""
    lines = [plain(text)]
    if sys.stdout.isatty():
        width = max(shutil.get_terminal_size().columns - LABEL_WIDTH, 30)
        lines = textwrap.wrap(lines[0], width, break_long_words=False, break_on_hyphens=False)
    for number, line in enumerate(lines):
        say(f"{'' if number else label:<{LABEL_WIDTH - 1}} {line}")
