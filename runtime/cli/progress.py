"""The search's progress: one live line on a terminal, and plain lines anywhere else."""

import contextlib
import math
import sys
from collections.abc import Iterator

from grideco.runtime.cli.terminal import can_animate, live_line, say, wrapped
from grideco.runtime.execution.solve import Listener
from grideco.runtime.output.report.markup import gap_figure
from grideco.runtime.search.state import Progress

_SECONDS_BETWEEN_PLANS = 0.5
_SECONDS_BETWEEN_LINES = 5.0


@contextlib.contextmanager
def showing_progress() -> Iterator[Listener]:
    """A listener for `execute`."""
    if can_animate(sys.stdout):
        with live_line("starting") as update:
            yield lambda now: update(describe(now))
        return
    last: Progress | None = None

    def log(now: Progress) -> None:
        """Print each new stage, and otherwise few enough lines for a log."""
        nonlocal last
        if last and last.stage == now.stage:
            is_better = now.incumbent != last.incumbent
            pause = _SECONDS_BETWEEN_PLANS if is_better else _SECONDS_BETWEEN_LINES
            if now.seconds - last.seconds < pause:
                return
        last = now
        for line in wrapped(f"{now.seconds:7.1f} s  {describe(now)}", " " * 11):
            say(line)

    yield log


def describe(now: Progress) -> str:
    incumbent = "none" if now.incumbent is None else _figure(now.incumbent)
    bound = _figure(now.bound) if math.isfinite(now.bound) else "none"
    gap = "-" if now.gap is None else gap_figure(now.gap)
    figures = f"incumbent {incumbent:<9} bound {bound:<9} gap {gap:<8} nodes {now.nodes:,}"
    return f"{now.stage:<9} {figures}  {now.note}".rstrip()


def _figure(value: float) -> str:
    return f"{value:.0f}" if 1e5 <= value < 1e12 else f"{value:.6g}"
