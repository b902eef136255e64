"""The moment at which a feeder's schedules are read."""

from datetime import datetime

from grideco.spec.scenario.fields import Refusal
from grideco.spec.spelling import quoted


def schedule_time(text: str) -> str:
    """`peak`, `start`, or a time as YYYY-MM-DD HH:MM:SS. Raises Refusal."""
    if (word := text.strip().lower()) in ("peak", "start"):
        return word
    try:
        return datetime.fromisoformat(text.strip()).strftime("%Y-%m-%d %H:%M:%S")
    except ValueError:
        remedy = "Write peak, start, or a time such as 2026-07-15 18:00."
        raise Refusal(f"{quoted(text)} is not a time", remedy) from None
