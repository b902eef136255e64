"""The time that explaining may take, and a record of what it left out."""

import threading
import time
from collections.abc import Callable
from typing import TypeVar

Part = TypeVar("Part")


class OutOfTimeError(Exception):
    """The time is up, or the user has interrupted."""


class RefutedProofError(RuntimeError):
    """A plan meets a demand that the search had proven out of reach."""


class TimeLimit:
    """Runs the parts of an explanation so that none can lose the result that it explains."""

    def __init__(
        self, seconds: float, interrupt: threading.Event, report: Callable[[str], None]
    ) -> None:
        self.interrupt = interrupt
        self.report = report
        self._left_out: dict[str, list[str]] = {}  # titles, by cause
        self._deadline = time.monotonic() + seconds

    @property
    def seconds_left(self) -> float:
        return 0.0 if self.interrupt.is_set() else max(0.0, self._deadline - time.monotonic())

    @property
    def hindrance(self) -> str:
        """Why something was left unsettled."""
        return "the run was interrupted" if self.interrupt.is_set() else "time ran out"

    def check(self) -> None:
        if not self.seconds_left:
            raise OutOfTimeError

    def attempt(self, title: str, work: Callable[[], Part]) -> Part | None:
        """What `work` returns, or None with a note of why there is nothing."""
        try:
            self.check()
            self.report(title)
            return work()
        except OutOfTimeError:
            cause = self.hindrance
        except KeyboardInterrupt:
            self.interrupt.set()
            cause = self.hindrance
        except RefutedProofError:
            raise
        except Exception as error:
            cause = f"of an internal fault ({type(error).__name__}: {error})"
        self._left_out.setdefault(cause, []).append(title)
        return None

    @property
    def omitted(self) -> list[str]:
        """What was not worked out, in one sentence for each cause."""
        return [
            f"Not worked out, because {cause}: {'; '.join(titles)}."
            for cause, titles in self._left_out.items()
        ]
