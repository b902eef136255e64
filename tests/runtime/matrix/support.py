"""Driving `grideco matrix` as a user does, and finding the processes that it starts."""

import contextlib
import csv
import subprocess
import sys
import time

import psutil

from tests.support.examples import copy_small

PATIENCE = 180  # seconds; only a test that is failing waits this long

# The small example places what these budgets buy: 25,000 for a site and 8,600 for each charger.
BUDGETS = ("--vary", "costs.budget=45000,55000,60000")
CHARGERS = ["2", "3", "4"]


def study(folder):
    """The small example with no demand and no expectation, in a folder of its own."""
    folder.mkdir()
    copy_small(folder)
    path = folder / "town.yaml"
    path.write_text("extends: small.yaml\ndemand: {chargers: 0}\nexpect: null\n")
    return path


@contextlib.contextmanager
def started(*arguments, **options):
    """A Python process with these arguments, which does not outlive the block."""
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True} | options
    with subprocess.Popen([sys.executable, *map(str, arguments)], **options) as process:
        try:
            yield process
        finally:
            process.kill()


def matrix_process(*arguments):
    return started("-m", "grideco.runtime.cli", "matrix", *arguments)


def finish(process):
    """The exit code and the output."""
    output = process.communicate(timeout=PATIENCE)[0]
    assert "Traceback" not in output, output
    return process.returncode, output


def summary(out, column=None):
    with (out / "summary.csv").open(newline="", encoding="utf-8") as file:
        rows = list(csv.DictReader(file))
    return [row[column] for row in rows] if column else rows


def wait_for(condition):
    deadline = time.monotonic() + PATIENCE
    while not (found := condition()):
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.01)
    return found


def next_run(parents, known=()):
    """The next run's process to appear under one of `parents`."""

    def look():
        for parent in parents:
            for child in psutil.Process(parent.pid).children():
                with contextlib.suppress(psutil.Error):
                    if child not in known and "grideco.runtime.workers.child" in child.cmdline():
                        return child
        return None

    return wait_for(look)


def is_gone(process):
    try:
        return not process.is_running() or process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True
