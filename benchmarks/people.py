"""The objectives that count people, on Seattle's tracts and on a synthetic town, as Markdown.

Run it as `python -m benchmarks.people` on two idle cores. It exits with 1 if a target is missed.
"""

import sys
import tempfile
from dataclasses import replace
from pathlib import Path

from benchmarks.cases import shared_folder
from benchmarks.demand import EXAMPLE, FILES
from benchmarks.runs import print_heading, print_row, run
from grideco.scenarios.census.generator import write_town
from grideco.scenarios.synthetic.blueprint import RESIDENTIAL
from grideco.scenarios.synthetic.generator import write_feeder

MEGABYTES = 1000
SEATTLE = """\
version: 2
feeder: {{path: {data}/grid-eco/test_cases/downtown/node.glm}}
candidates: {{path: {data}/grid-eco/test_cases/downtown/evcs_seattle_downtown.csv}}
demand:
  source: census
  tables: [{data}/census/acs.csv]
  geometry: {data}/census/LILA_Tracts.geojson
  households: B19001_001E
  total_ports: 3085
  capacity: B25003_003E / 50
  indicators:
    high_income: (B19001_016E + B19001_017E) / B19001_001E
    minority: 1 - B02001_002E / B02001_001E
    low_income: (B19001_002E + B19001_003E + B19001_004E) / B19001_001E
coverage: {{groups: {{low_income: B19001_002E + B19001_003E + B19001_004E}}}}
costs: {{budget: 1000000, per_charger: 8600}}
service_radius_m: 100
"""
TOWN = f"""\
extends: {EXAMPLE}
{FILES}  ports_per_1000_households: 10
feeder: {{path: residential.dss}}
candidates: {{count: 200, max_chargers: 10}}
costs: {{budget: 2000000}}
service_radius_m: 0
solver: {{gap: 0.01}}
"""
OBJECTIVES = {
    "most_need_met": ("objective=most_need_met",),
    # With the census's total as a floor, this budget would allow no plan.
    "most_covered": ("objective=most_covered", "demand.total_ports=0"),
}


def main() -> int:
    print_heading("Case", "Time (s)", "MB", "Sites", "Objective", "Gap (%)", "Cost", "Cheapest")
    are_met = True
    with tempfile.TemporaryDirectory() as name:
        folder, data = Path(name), shared_folder() / "data"
        write_town(folder, 100, 100)
        write_feeder(replace(RESIDENTIAL, nodes=2000), folder)
        for case, text, seconds in (("Seattle", SEATTLE.format(data=data), 10), ("Town", TOWN, 60)):
            (path := folder / f"{case}.yaml").write_text(text, encoding="utf-8")
            for objective, settings in OBJECTIVES.items():
                found = run(path, folder / "out", *settings)
                usage, result = found.usage, found.result
                is_met = found.is_optimal and usage.seconds <= seconds
                are_met &= (is_met := is_met and usage.megabytes <= MEGABYTES)
                print_row(
                    f"{case}, {objective}" + ("" if is_met else ", **missed**"),
                    *(f"{usage.seconds:.1f}", f"{usage.megabytes:.0f}"),
                    *(str(result["scope"]["sites"]), f"{result['objective']:,.0f}", found.gap),
                    f"{result['cost']:,.0f}",
                    "proven" if result["details"]["cheapest"]["proven"] else "not proven",
                )
    return 0 if are_met else 1


if __name__ == "__main__":
    sys.exit(main())
