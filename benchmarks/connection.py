"""`grideco connect` on public feeders, and beside DISCO's upgrade analysis, as Markdown.

Run it as `python -m benchmarks.connection [requests] [year] [survey] [disco]` on two idle cores. It
exits with 1 if a target is missed. DISCO is installed from PyPI into an environment of its own,
unless DISCO_ENVIRONMENT names one that has it.
"""

import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path
from random import Random
from typing import Any, NamedTuple

import numpy as np
import opendssdirect

from benchmarks.cases import CKT5, CKT7, IEEE_8500, J1, shared_folder
from benchmarks.process import GRIDECO, Usage, measure
from benchmarks.runs import print_heading, print_row
from grideco.compiler.feeders.load import load_feeder

SMART_DS = "../utilities/smart-ds/Master.dss"
KW = 1500
SURVEYED = 4  # three-phase buses of each feeder's primary


class Request(NamedTuple):
    feeder: str
    bus: str
    seconds: float | None = None  # the targets
    cost: float | None = None
    settings: tuple[str, ...] = ()


REQUESTS = (
    Request(CKT5, "63639", 10, 2000),
    Request(CKT7, "181987", None, 108_014),
    Request(SMART_DS, "p1rdt13731", None, 22_000),
    Request(SMART_DS, "p1rdt5651", None, 6_975_354),
    Request(IEEE_8500, "L2933164", 30),
)
YEAR = Request(CKT7, "181987", 120, None, ("profile.source=feeder",))


def path_of(feeder: str) -> Path:
    return (shared_folder() / "data" / "opendss" / feeder).resolve()


def ask(request: Request, folder: Path) -> tuple[Usage, dict[str, Any]]:
    settings = (f"feeder.path={path_of(request.feeder)}", *request.settings)
    words = ["--bus", request.bus, "--kw", str(KW), "--out", str(folder), "--force"]
    words += (word for each in settings for word in ("--set", each))
    usage = measure(GRIDECO, "connect", shared_folder() / "targets" / "prices.yaml", *words)
    if usage.exit_code:
        sys.exit(f"{request} ended with exit code {usage.exit_code}")
    return usage, json.loads((folder / "connection.json").read_bytes())


def violations(*scripts: Path) -> str:
    """Buses outside 0.95 to 1.05 pu, and lines and transformers above their normal rating."""
    dss = opendssdirect.NewContext()
    dss.Basic.AllowChangeDir(False)
    for script in scripts:
        dss.Command(f'Redirect "{script}"')
    dss.Command("Set maxiterations=200 maxcontroliter=100")
    dss.Command("Solve")
    buses = np.array([name.partition(".")[0] for name in dss.Circuit.AllNodeNames()])
    volts = np.array(dss.Circuit.AllBusMagPu())
    low, high = ({*buses[at]} for at in ((volts > 0.3) & (volts < 0.95), volts > 1.0501))
    return f"{len(low)}, {len(high)}, {sum(at > 100 for at in dss.PDElements.AllPctNorm())}"


def meets_targets(request: Request, folder: Path) -> bool:
    usage, answer = ask(request, folder)
    upgrade = answer["upgrade"]
    is_met = usage.seconds <= (request.seconds or np.inf)
    is_met &= not request.cost or bool(upgrade and upgrade["cost"] <= request.cost)
    master = path_of(request.feeder)
    print_row(
        f"{master.parent.name}{' with its year' * bool(request.settings)}, {request.bus}"
        + ("" if is_met else ", **missed**"),
        *(f"{usage.seconds:.1f}", f"{usage.megabytes:.0f}", f"{answer['firm_kw']:,.1f}"),
        f"{upgrade['cost']:,.0f}" if upgrade else "none",
        violations(master),
        violations(master, folder / "connection.dss"),
    )
    return is_met


def survey(folder: Path) -> None:
    print_heading("Feeder", "Fit today", "Priced", "No upgrade found", "Longest (s)")
    for feeder in (CKT5, CKT7, J1, SMART_DS, IEEE_8500):
        buses = load_feeder(path_of(feeder)).buses.values()
        wanted = (at for at in buses if len(at.connections) == 3)
        names = sorted(at.name for at in wanted if 5e3 < at.connections[0].port.base_volts < 9e3)
        found = [ask(Request(feeder, bus), folder) for bus in Random(1).sample(names, SURVEYED)]
        fitting = sum(answer["firm_kw"] == KW for _, answer in found)
        unpriced = sum(answer["upgrade"] is None for _, answer in found)
        counts = fitting, SURVEYED - fitting - unpriced, unpriced
        longest = max(usage.seconds for usage, _ in found)
        print_row(path_of(feeder).parent.name, *map(str, counts), f"{longest:.0f}")


def beside_disco(folder: Path) -> None:
    """DISCO mends every violation of the feeder, and not only what the request adds."""
    request, master = REQUESTS[0], path_of(CKT5)
    print_heading("Tool", "Time (s)", "Cost", "Left: low, high, overloaded")
    usage, answer = ask(request, folder)
    left = violations(master, folder / "connection.dss")
    print_row("grideco", f"{usage.seconds:.1f}", f"{answer['upgrade']['cost']:,.0f}", left)
    model, out = folder / "model" / "Master.dss", folder / "disco"
    model.parent.mkdir()
    model.write_text(
        f'Redirect "{master}"\nNew Load.request bus1={request.bus} phases=3 kv=12.47 kw={KW} '
        "pf=0.985 model=1 vminpu=0.7\n"
    )
    environment = _disco_environment(folder)
    (config := folder / "disco.json").write_text(json.dumps(_disco_job(environment, model)))
    usage = measure(
        environment / "bin" / "disco", "upgrade-cost-analysis", "run", config, "-o", out
    )
    if usage.exit_code:
        sys.exit(f"DISCO ended with exit code {usage.exit_code}")
    summary = json.loads((out / "upgrade_summary.json").read_bytes())
    cost = sum(each["total_cost_usd"] for each in summary["costs_per_equipment"])
    left = violations(next(out.rglob("upgraded_master.dss")))
    print_row("DISCO", f"{usage.seconds:.1f}", f"{cost:,.0f}", left)


def _disco_environment(folder: Path) -> Path:
    if given := os.environ.get("DISCO_ENVIRONMENT"):
        return Path(given)
    subprocess.run([sys.executable, "-m", "venv", environment := folder / "venv"], check=True)
    pip = environment / "bin" / "pip"
    subprocess.run([pip, "install", "-q", "NREL-disco==0.6.0", "six"], check=True)
    return environment


def _disco_job(environment: Path, model: Path) -> dict[str, object]:
    """The same limits at the same load, with DISCO's own catalogue and prices."""
    at_peak = {
        "timepoint_multipliers": {"load_multipliers": {"with_pv": [1.0]}},
        "create_plots": False,
    }
    thermal = {"transformer_upper_limit": 1.0, "line_upper_limit": 1.0, "line_design_pu": 0.75}
    thermal |= {
        "transformer_design_pu": 0.75,
        "voltage_upper_limit": 1.05,
        "voltage_lower_limit": 0.95,
    }
    limits = {f"{at}_upper_limit": 1.05 for at in ("initial", "final")}
    limits |= {f"{at}_lower_limit": 0.95 for at in ("initial", "final")}
    return {
        "thermal_upgrade_params": at_peak
        | thermal
        | {"read_external_catalog": False, "external_catalog": ""},
        "voltage_upgrade_params": at_peak | limits | {"nominal_voltage": 120},
        "upgrade_cost_database": str(
            next(environment.rglob("Generic_DISCO_cost_database_v2.xlsx"))
        ),
        "plot_violations": False,
        "jobs": [{"name": "request", "opendss_model_file": str(model)}],
    }


def main(*parts: str) -> int:
    parts = parts or ("requests", "year", "survey", "disco")
    wanted = [*REQUESTS * ("requests" in parts), *[YEAR] * ("year" in parts)]
    with tempfile.TemporaryDirectory() as name:
        if wanted:
            states = ("Today: low, high, overloaded", "With the load and its upgrade")
            print_heading("Request", "Time (s)", "MB", "Firm kW", "Cost", *states)
        met = [meets_targets(each, Path(name)) for each in wanted]
        if "survey" in parts:
            survey(Path(name))
        if "disco" in parts:
            beside_disco(Path(name))
    return 0 if all(met) else 1


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
