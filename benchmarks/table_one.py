"""Our version of Table I of the Grid-ECO paper: every strategy on each case, as Markdown.

Run it as `python -m benchmarks.table_one [SCENARIO ...]`. With no scenario it takes the paper's two
feeders from ${GRID_ECO_DATA}, with balanced chargers. It exits with 1 if one strategy's bound lies
below another's plan.
"""

import argparse
import math
import sys
from collections.abc import Sequence
from pathlib import Path

from grideco import scenarios
from grideco.compiler import compile_scenario
from grideco.runtime import Result, execute
from grideco.spec import InputError, load_scenario
from grideco.spec.io.files import write_atomically

PAPER = Path(scenarios.__file__).with_name("paper")
STRATEGIES = ("miblp", "s-miblp", "projected")
HEADINGS = "Case", "Strategy", "Status", "Objective", "Time (s)", "Nodes", "Gap (%)"
SAME = 1e-7  # relative


def table(cases: Sequence[Sequence[Result]], cap: float) -> str:
    rows = [(*HEADINGS, "Stations", "Chargers"), ("---",) * 3 + ("--:",) * 6]
    rows += [_row(result) for results in cases for result in results]
    lines = "".join(f"| {' | '.join(row)} |\n" for row in rows)
    return f"{lines}\nEach search is stopped after {cap:g} s.\n"


def _row(result: Result) -> tuple[str, ...]:
    found = result.objective is not None and result.gap is not None
    return (
        " ".join(result.name.split()).replace("|", r"\|"),
        f"`{result.scenario.solver.strategy}`",
        result.status,
        f"{result.objective:.4f}" if found else "–",
        f"{result.seconds:.1f}",
        f"{result.nodes:,}",
        f"{100 * (result.gap or 0):.4f}" if found else "–",
        str(len(result.stations)) if found else "–",
        str(result.chargers) if found else "–",
    )


def agree(results: Sequence[Result]) -> bool:
    """Whether every strategy's bound allows the best plan that any of them found."""
    best = max(-math.inf if each.objective is None else each.objective for each in results)
    least = min(-math.inf if each.bound is None else each.bound for each in results)
    return least >= best * (1 - SAME)


def main(arguments: Sequence[str]) -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.table_one", description=__doc__)
    parser.add_argument("scenarios", nargs="*", type=Path, metavar="SCENARIO")
    parser.add_argument("--cap", type=float, default=200, help="seconds a search (default: 200)")
    parser.add_argument("--strategy", action="append", choices=STRATEGIES, help="default: all")
    parser.add_argument("--set", action="append", default=[], metavar="KEY.PATH=VALUE")
    parser.add_argument("--out", type=Path, help="also write the table to this file")
    options = parser.parse_args(arguments)
    paths = options.scenarios or [PAPER / "downtown.yaml", PAPER / "residential.yaml"]
    settings = [] if options.scenarios else ["candidates.connection=balanced"]
    settings += [*options.set, f"solver.time_limit_s={options.cap}"]

    def solve(path: Path, strategy: str) -> Result:
        print(f"{path.name}: {strategy}", file=sys.stderr, flush=True)
        # A backend that is chosen for the other strategies does not apply to this one.
        own = ["solver.backend=auto"] if strategy == "projected" else []
        scenario = load_scenario(path, [*settings, *own, f"solver.strategy={strategy}"])
        return execute(compile_scenario(scenario))

    try:
        cases = [[solve(path, each) for each in options.strategy or STRATEGIES] for path in paths]
        print(text := table(cases, options.cap), end="")
        if options.out:
            write_atomically(options.out, text)
    except InputError as error:
        print(error, file=sys.stderr)
        return 2
    if not all(map(agree, cases)):
        print("One strategy's bound lies below another's plan.", file=sys.stderr)
        return 1
    return 0


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
