"""What a plan's worst occupancy means, in words for the terminal and the page."""

from grideco.runtime.result.verification import Occupancy
from grideco.spec.spelling import listed, quoted


def verdict_on(occupancy: Occupancy) -> str:
    worst = occupancy.worst
    assert worst is not None
    if occupancy.holds:
        return (
            f"The limits hold however the stations are used. At the worst corner, {worst.message}."
        )
    if occupancy.holds is None:
        return f"Not certified between its corners. At the worst of them, {worst.message}."
    words = f"The plan breaks a limit at some occupancies: {worst.message}."
    if worst.message.endswith(" empty") and worst.in_use:
        words += f" In use: {listed(map(quoted, worst.in_use))}."
    if occupancy.mode == "full":
        words += " Write 'occupancy: any' for a plan that is safe however its stations are used."
    return words
