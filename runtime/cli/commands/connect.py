from collections.abc import Iterator
from typing import TYPE_CHECKING, Annotated

import typer

from grideco.runtime.cli.options import (
    DEFAULT_OUT,
    FeederOption,
    FeederOrScenario,
    ForceOption,
    OutOption,
    SetOption,
)
from grideco.runtime.cli.terminal import fact, say, warn

if TYPE_CHECKING:
    from grideco.runtime.connection.models import Connection

_MOST_STEPS = 3  # between the firm load and the last; the page has them all


def command(
    source: FeederOrScenario,
    bus: Annotated[str, typer.Option("--bus", metavar="NAME", help="Where the load would sit.")],
    kw: Annotated[float, typer.Option("--kw", metavar="N", help="The load that is asked for.")],
    out: OutOption = DEFAULT_OUT,
    overrides: SetOption = None,
    force: ForceOption = False,
    feeder: FeederOption = None,
) -> None:
    """Answer a request for load at one bus: what is firm today, and what the rest would cost.

    Writes connection.json, .html and .dss to DIR, and with a profile the hourly limits as
    schedule.csv. A bare feeder gets placeholder prices.
    """
    from grideco.runtime.connection.answer import connect
    from grideco.runtime.output.connection import check_connection_folder, write_connection
    from grideco.runtime.output.report.connection import headline

    spare = check_connection_folder(out, [source], force)
    answer = connect(source, bus, kw, overrides=overrides or (), feeder=feeder)
    written = write_connection(answer, out, spare)
    warn(answer.warnings)
    say(f"{headline(answer)}.")
    for label, words in _facts(answer):
        fact(label, words)
    say(f"Wrote {', '.join(path.name for path in written)} to {out}")


def _facts(answer: "Connection") -> Iterator[tuple[str, str]]:
    from grideco.runtime.output.report.capacity import limit_words
    from grideco.runtime.output.report.connection import hourly_words, work_words

    firm, *between = answer.steps
    yield "Firm today", f"{answer.firm_kw:,.1f} kW. Limit: {limit_words(firm)}"
    yield "If controls act", f"{answer.acting_kw:,.1f} kW, simulated"
    last = between.pop() if between else firm
    for each in between[:: -(-len(between) // _MOST_STEPS) or 1]:
        yield f"For {each.cost:,.0f}", f"{each.kw:,.1f} kW: {work_words(each)}"
    if last is not firm:
        yield f"For {last.cost:,.0f}", f"{last.kw:,.1f} kW: {work_words(last)}"
    if not answer.upgrade:
        yield "What remains", limit_words(last)
    if answer.schedule:
        yield "Hourly limits", hourly_words(answer)
