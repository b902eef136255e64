"""`init` and `run` on five public feeders, with their plans put to plain OpenDSS, as Markdown.

Run it as `python -m benchmarks.replacements` on two idle cores. It exits with 1 if a target is
missed.
"""

import math
import sys
import tempfile
from collections import defaultdict
from pathlib import Path
from typing import Any

import opendssdirect

from benchmarks.bisection import BUILT_IN_AMPS
from benchmarks.cases import CKT5, CKT7, IEEE_8500, J1, shared_folder
from benchmarks.process import GRIDECO, measure
from benchmarks.runs import print_heading, print_row, run

FEEDERS = (
    *(f"opendss/{each}" for each in (CKT5, CKT7, J1, IEEE_8500)),
    "utilities/smart-ds/Master.dss",
)
VERSION_2 = "version=2", "upgrades=null", "generation=as_given", "limits.existing_violations=ease"
MOST_SECONDS, MOST_MEGABYTES = 60, 1000


def fullest_on_the_way(feeder: Path, out: Path, result: dict[str, Any]) -> tuple[float, str]:
    """With every station full: the highest loading between the source and any station.

    A substation transformer that the result names as overloaded today is left out.
    """
    dss = opendssdirect.NewContext()
    dss.Basic.AllowChangeDir(False)
    dss.Basic.AllowEditor(False)
    dss.Commands(f'Redirect "{feeder}"\nSet tolerance=1e-8 maxiterations=300 maxcontroliter=100')
    dss.Commands(f'Solve\nSet controlmode=off\nRedirect "{out / "stations.dss"}"\nSolve')
    between: dict[str, dict[str, list[str]]] = defaultdict(lambda: defaultdict(list))
    for name in dss.PDElements.AllNames():
        dss.Circuit.SetActiveElement(name)
        first, *others = (bus.partition(".")[0].lower() for bus in dss.CktElement.BusNames())
        is_closed = dss.CktElement.Enabled() and not any(
            dss.CktElement.IsOpen(end, 0) for end in (1, 2)
        )
        for other in {*others} - {first} if is_closed else ():
            between[first][other].append(name)
            between[other][first].append(name)
    dss.Circuit.SetActiveElement("Vsource.source")
    reached = [dss.CktElement.BusNames()[0].partition(".")[0].lower()]
    above = {reached[0]: ""}
    for bus in reached:
        reached += (new := [other for other in between[bus] if other not in above])
        above |= dict.fromkeys(new, bus)
    feeding = set[str]()
    for _, _, terminal, *_ in result["view"]["loads"]:
        bus = terminal.partition(".")[0].lower()
        while above[bus]:
            feeding.update(between[bus][bus := above[bus]])
    named = (
        at for each in result["cautions"] if each["kind"] == "overloaded" for at in each["elements"]
    )
    excepted = {f"transformer.{name.lower()}" for name in named}
    loadings = ((_loading(dss, name), name) for name in feeding if name.lower() not in excepted)
    return max(loadings, default=(0.0, "–"))


def _loading(dss: Any, name: str) -> float:
    """Of a line that has a rating, or of a transformer's first winding."""
    dss.Circuit.SetActiveElement(name)
    phases, rating = dss.CktElement.NumPhases(), dss.CktElement.NormalAmps()
    amps = max(dss.CktElement.CurrentsMagAng()[: 2 * phases : 2])
    if name.startswith("Transformer."):
        dss.Transformers.Name(name.partition(".")[2])
        dss.Transformers.Wdg(1)
        rating = (
            dss.Transformers.kVA() / dss.Transformers.kV() / (math.sqrt(3) if phases > 1 else 1)
        )
    elif not name.startswith("Line.") or rating in (0, BUILT_IN_AMPS):
        return 0.0
    return float(amps / rating)


def main() -> int:
    print_heading(
        "Feeder", "Time (s)", "MB", "Gap (%)", "Chargers", "Replaced", "Fullest (%)", "Version 2"
    )
    met = []
    for name in (
        each for each in FEEDERS if not sys.argv[1:] or any(at in each for at in sys.argv[1:])
    ):
        with tempfile.TemporaryDirectory() as temporary:
            feeder, folder = shared_folder() / "data" / name, Path(temporary)
            scenario, out = folder / "scenario.yaml", folder / "out"
            init, found = measure(GRIDECO, "init", feeder, "--out", folder), run(scenario, out)
            fullest, element = fullest_on_the_way(feeder, out, found.result)
            before = run(scenario, out, *VERSION_2)
        seconds = init.seconds + found.usage.seconds
        megabytes = max(init.megabytes, found.usage.megabytes)
        is_quick = seconds <= MOST_SECONDS and megabytes <= MOST_MEGABYTES
        met.append(found.is_optimal and is_quick and fullest <= 1)
        print_row(
            feeder.parent.name + ", **missed**" * (not met[-1]),
            f"{seconds:.1f}",
            f"{megabytes:,.0f}",
            found.gap,
            str(found.result["chargers"]),
            str(len(found.result["replacements"])),
            f"{100 * fullest:.1f}" + f" on {element}" * (fullest > 1),
            str(before.result["chargers"]),
        )
    return 0 if all(met) else 1


if __name__ == "__main__":
    sys.exit(main())
