"""What every stress test is given."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from grideco.runtime.checks.verification.occupancies import Case, Occupancies
from grideco.runtime.checks.verification.simulator import Simulator


@dataclass(frozen=True, eq=False)
class Bench:
    """A plan, and the means to simulate it."""

    plan: Occupancies
    corners: Sequence[Case]  # its worst under the proof's assumptions, each snapshot's full first
    simulator: Simulator
    checkpoint: Callable[[], None]  # raises when time is up
