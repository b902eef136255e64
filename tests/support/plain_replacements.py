"""Random synthetic feeders, and each plan's cheapest replacements by plain OpenDSS alone."""

import itertools
import math
from functools import cache
from random import Random

import numpy as np
import opendssdirect

from tests.runtime.checks.stress.support import BASES, write_case

KW, MOST, PRICE = 30, 4, 1000
SITES = {"Shop": ("shop", 0.48), "Yard": ("c", 4.16)}
KM = {"main1": 0.6, "main2": 0.9, "spur": 0.4, "side": 1.0, "tie": 1.5}
WIRE = "r1=0.3 x1=0.4 r0=0.7 x0=1.2 c1=0 c0=0"
CATALOGUE = {
    "lines": [
        {"name": "light", "amps": 45, "cost_per_km": 700},
        {"name": "heavy", "amps": 400, "cost_per_km": 2300},
    ],
    "switches": [{"name": "big", "amps": 85, "cost": 900}],
    "transformers": [
        {"name": "small", "kva": 75, "cost": 500},
        {"name": "large", "kva": 125, "cost": 1300},
    ],
    "customer_services": {"cost": 600, "drop": 0.025},
}
LOADS = (0.4, 1.0, 0.9, 0.6)  # the rows of the profile
SHARES = (1.0, 0.5, 1.0, 1.0)


_context = cache(opendssdirect.NewContext)


class Case:
    """Two sites behind spans in series, a lateral that may close a loop, and a house."""

    def __init__(self, seed, *, has_loop=False, is_parallel=False, has_profile=False, **keys):
        random = Random(seed)
        self.keys, self.has_loop = keys, has_loop
        self.mode = keys.get("limits", {}).get("existing_violations", "repair")
        self.rows = list(zip(LOADS, SHARES, strict=True)) if has_profile else [(1.0, 1.0)]
        ranges = {"sw": (55, 90), "main1": (25, 55), "main2": (25, 55), "spur": (8, 25)}
        ranges |= {"side": (20, 45)} | ({"tie": (5, 20)} if has_loop else {})
        self.size = {f"Line.{name}": random.randint(*span) for name, span in ranges.items()}
        self.units = ["Transformer.t1", *["Transformer.t2"] * is_parallel]
        self.size |= {unit: random.randint(45, 150) / len(self.units) for unit in self.units}
        self.size["Transformer.pole"] = 25
        ends = {"main1": "a m", "main2": "m b", "spur": "b c", "side": "a d", "tie": "d c"}
        lines = [
            "New Line.{} bus1={} bus2={} length={} units=km {}".format(
                name, *at.split(), KM[name], WIRE
            )
            # A line with no rating has OpenDSS's 400 A, in place of which the scenario gives one.
            + f" normamps={self.size[f'Line.{name}']}" * (name != "main2")
            for name, at in ends.items()
            if f"Line.{name}" in self.size
        ]
        units = [
            f"New {unit} buses=[b shop] conns=[wye wye] kvs=[4.16 0.48] xhl=2 %rs=[.3 .3] "
            f"kvas=[{self.size[unit]} {self.size[unit]}]"
            for unit in self.units
        ]
        self.feeder = "\n".join(
            [
                "Clear",
                "New Circuit.f basekv=4.16 pu=1.0 bus1=src MVAsc3=300 MVAsc1=300",
                f"New Line.sw bus1=src bus2=a switch=yes normamps={self.size['Line.sw']}",
                *lines,
                *units,
                "New Transformer.pole phases=1 buses=[c.1 pole.1] kvs=[2.40178 0.277128] "
                "kvas=[25 25] xhl=2 %rs=[.6 .6]",
                "New Line.drop phases=1 bus1=pole.1 bus2=house.1 rmatrix=[1] xmatrix=[0.2] "
                f"cmatrix=[0] length={random.uniform(0.09, 0.125)} units=km normamps=200",
                "New Load.house bus1=house.1 phases=1 kv=0.277128 kw=15 pf=0.97 vminpu=0.5",
                f"New Load.shop bus1=shop kv=0.48 kw={random.randint(30, 60)} pf=0.95 vminpu=0.5",
                f"New Load.farm bus1=c kv=4.16 kw={random.randint(20, 80)} pf=0.95 vminpu=0.5",
                f"New Load.mill bus1=d kv=4.16 kw={random.randint(150, 260)} pf=0.95 vminpu=0.5\n",
            ]
        )
        self.flow = cache(self._flow)

    def write(self, folder):
        rows = (f"{at:02}:00,{load},{share}\n" for at, (load, share) in enumerate(self.rows))
        (folder / "day.csv").write_text("time,load_scale,charger_share\n" + "".join(rows))
        keys = {
            "version": 3,
            "charger": {"kw": KW, "power_factor": 1},
            "priority": {"method": "uniform"},
            "upgrades": {"replacements": CATALOGUE},
        } | self.keys
        keys["limits"] = keys.get("limits", {}) | {"default_line_amps": self.size["Line.main2"]}
        keys |= {"profile": {"path": "day.csv"}} if self.rows[1:] else {}
        sites = [(name, bus, MOST) for name, (bus, _) in SITES.items()]
        return write_case(folder, self.feeder, sites, **keys)

    def circuit(self, commands="", load=1.0, dss=None):
        dss = dss or opendssdirect.NewContext()
        dss.Commands(f"{self.feeder}{BASES}{commands}\nSet loadmult={load} tolerance=1e-10\nSolve")
        return dss

    def _flow(self, load, chargers):
        """Each element's amperes or kVA by phase, and the lowest voltage of each bus."""
        dss = self.circuit(
            "\n".join(
                f"New Load.ev{bus} bus1={bus} kv={kv} kw={KW * count} pf=1 vminpu=0.1 status=fixed"
                for (bus, kv), count in zip(SITES.values(), chargers, strict=True)
            ),
            load,
            _context(),
        )
        carried, lowest = {}, {}
        for name in self.size:
            dss.Circuit.SetActiveElement(name)
            amps = np.array(dss.CktElement.CurrentsMagAng()[::2][: dss.CktElement.NumPhases()])
            carried[name] = amps * (1 if "Line" in name else 4.16 / math.sqrt(3) * len(amps))
        for bus in dss.Circuit.AllBusNames():
            dss.Circuit.SetActiveBus(bus)
            lowest[bus] = min(dss.Bus.puVmagAngle()[::2]), dss.Bus.puVmagAngle()[0]
        return carried, lowest

    @property
    def is_sound_today(self):
        """Whether no voltage limit is eased."""
        return min(low for low, _ in self.flow(1.0, (0, 0))[1].values()) > 0.95

    def feeding(self, plan):
        fed = {"Line.sw", "Line.main1", "Line.main2"} if any(plan) else set()
        fed |= {"Line.spur", "Line.side", "Line.tie"} if any(plan) and self.has_loop else set()
        return fed | set(self.units if plan[0] else ()) | ({"Line.spur"} if plan[1] else set())

    def cheapest(self, plan):
        """The price of the cheapest replacements with which a plan holds, or inf."""
        is_full = self.keys.get("occupancy") == "full"
        corners = [plan] if is_full else [*itertools.product(*({0, count} for count in plan))]
        flows = [
            (self.flow(load, tuple(share * at for at in corner)), self.flow(load, (0, 0))[0])
            for load, share in self.rows
            for corner in corners
        ]
        price, fed = 0.0, self.feeding(plan)
        alone = ([name] for name in self.size if name not in self.units)
        for group in (self.units, *alone):
            choices = [(0.0, None), *(self._offers(group) if group[0] in fed else ())]
            if group[0] not in fed and self.mode == "repair":
                continue
            fitting = (cost for cost, size in choices if self._carries(group, size, flows))
            price += min(fitting, default=math.inf)
        lowest = {bus: np.min([at[0][1][bus] for at in flows], axis=0) for bus in flows[0][0][1]}
        service = CATALOGUE["customer_services"]
        if min(lowest.pop("house")[0], lowest.pop("pole")[0]) < 0.95:
            price += service["cost"] if lowest["c"][1] >= 0.95 + service["drop"] else math.inf
        return price if min(low for low, _ in lowest.values()) >= 0.95 else math.inf

    def _offers(self, group):
        name = group[0].partition(".")[2]
        if name in KM:
            return [(at["cost_per_km"] * KM[name], at["amps"]) for at in CATALOGUE["lines"]]
        items = CATALOGUE["switches" if name == "sw" else "transformers"]
        return [(at["cost"] * len(group), at.get("amps", at.get("kva"))) for at in items]

    def _carries(self, group, new_size, flows):
        for ((carried, _), base), name in itertools.product(flows, group):
            limit = size = new_size or self.size[name]
            if self.mode == "hold" and not new_size:
                limit = np.where(base[name] > size, base[name] + 0.01 * size, size)
            if np.any(carried[name] > limit):
                return False
        return True

    def best(self):
        """The most chargers, or the least cost negated. None if there is no plan."""
        costs = {"budget": math.inf} | self.keys.get("costs", {})
        demand, values = self.keys.get("demand", {}).get("chargers", 0), []
        for plan in itertools.product(range(MOST + 1), repeat=2):
            stations, grid = PRICE * sum(plan), self.cheapest(plan)
            is_paid = stations + grid <= costs["budget"]
            if "utility_budget" in costs:
                is_paid = stations <= costs["budget"] and grid <= costs["utility_budget"]
            if is_paid and grid < math.inf and sum(plan) >= demand:
                is_frugal = self.keys.get("objective") == "least_cost"
                values.append(-stations - grid if is_frugal else sum(plan))
        return max(values, default=None)
