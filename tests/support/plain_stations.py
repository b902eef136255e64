"""Random scenarios with types, services, zones, built chargers and projects, and their best plan.

The answer comes from enumeration in plain OpenDSS. Nothing here uses grideco.
"""

import itertools
import math
import re
from dataclasses import dataclass
from random import Random

import numpy as np
import opendssdirect
import yaml

ROOT_3 = math.sqrt(3)
# For each bus: the terminals that a charger can use, their volts, and a new service's primary.
STAR = {"A": ".1.0", "B": ".2.0", "C": ".3.0"}
BUSES = {
    "mall": (STAR, 12470 / ROOT_3, "mall"),
    "farm": (STAR, 12470 / ROOT_3, "farm"),
    "lane": ({"B": ".2.0"}, 12470 / ROOT_3, "lane"),
    "mill": ({"AB": ".1.2", "BC": ".2.3", "CA": ".3.1"}, 4160, "mill"),
    "shop": (STAR, 480 / ROOT_3, "mall"),
    "home": ({"C": ".1.2"}, 240, "farm"),
}
FEEDER = """Clear
New Circuit.synthetic bus1=source basekv=12.47 pu=1.02 mvasc3=100 mvasc1=90
New Linecode.wire nphases=3 units=km rmatrix=[0.9|0.11 0.88|0.10 0.11 0.92]
~ xmatrix=[0.68|0.31 0.66|0.24 0.28 0.69] cmatrix=[9|-3 10|-1 -2 9]
New Line.main bus1=source bus2=mall linecode=wire units=km length={main:.2f} normamps={amps}
New Line.spur bus1=mall bus2=farm linecode=wire units=km length={spur:.2f}
New Line.lane phases=1 bus1=farm.2 bus2=lane.2 units=km length=3 rmatrix=[1.1] xmatrix=[0.9]
New Transformer.mill buses=[mall mill] conns=[delta delta] kvs=[12.47 4.16] kvas=[450 450] xhl=4
New Transformer.shop buses=[mall shop] conns=[delta wye] kvs=[12.47 0.48] kvas=[150 150] xhl=3
New Transformer.home phases=1 windings=3 buses=[farm.3 home.1.0 home.0.2] kvs=[7.2 0.12 0.12]
~ kvas=[50 50 50] %rs=[0.6 1.2 1.2] xhl=2 xht=2 xlt=1.4
New Load.town phases=1 bus1=mall.1 kv=7.2 kw={town:.0f} pf=0.95 vminpu=0.6 vmaxpu=1.4
New Load.lane phases=1 bus1=lane.2 kv=7.2 kw=30 pf=0.9 model=2
New Load.mill phases=1 bus1=mill.1.2 conn=delta kv=4.16 kw=40 pf=0.9 vminpu=0.6 vmaxpu=1.4
New Load.shop bus1=shop kv=0.48 kw={shop:.0f} pf=0.92 vminpu=0.6 vmaxpu=1.4
New Load.home phases=1 bus1=home.1.2 kv=0.24 kw=10 pf=0.95 vminpu=0.6 vmaxpu=1.4
Set VoltageBases=[12.47 4.16 0.48 0.208]
CalcVoltageBases
"""
# The conductors of each secondary winding, and their rated amperes.
WINDINGS = {
    "mill": ((4, 5, 6), 450 / 4.16 / ROOT_3),
    "shop": ((4, 5, 6), 150 / 0.48 / ROOT_3),
    "home": ((2, 5), 50 / 0.24),
}
PRESENT = {"shop": {"kva": 150, "phases": 3}, "home": {"kva": 50, "phases": 1}}
PROJECTS = {
    "main": ["Edit Line.main normamps=200"],
    "shop": ["Edit Transformer.shop kvas=[300 300]"],
    "spur": ["New Line.twin bus1=mall bus2=farm linecode=wire units=km length=4 normamps=400"],
    "capacitor": ["New Capacitor.bank bus1=farm kv=12.47 kvar=300"],
    "higher": ["Edit Vsource.source pu=1.0505"],  # past the limit, until there is enough load
    "lower": ["Edit Vsource.source pu=1.0"],
    "tap": ["Edit Transformer.shop wdg=2 tap=1.05"],
}


@dataclass(frozen=True)
class Station:
    """Chargers by type on some phases of a site's bus, or of a new service."""

    site: str
    phases: tuple[str, ...]
    service: str | None
    counts: tuple[int, int]
    is_existing: bool = False


class StationCase:
    def __init__(self, seed, projects=0, **fixed):
        random = Random(seed)
        self.amps = random.choice([28, 36, 200])
        self.feeder = FEEDER.format(
            main=random.uniform(2, 5),
            spur=random.uniform(3, 12),
            amps=self.amps,
            town=random.uniform(40, 100),
            shop=random.uniform(20, 70),
        )
        connection = fixed.get("connection") or random.choice(["balanced"] * 2 + ["single_phase"])
        self.sites = {}
        for number, bus in enumerate(fixed.get("buses") or random.sample(sorted(BUSES), 2)):
            built = random.choice([0, 0, 0, 1])
            phases = list(BUSES[bus][0])
            pin = random.choice(
                [None, None, "ABC", phases[0]] if connection != "balanced" else [None]
            )
            self.sites[f"S{number}"] = {
                "bus": bus,
                "phase": pin or (phases[-1] if built and connection != "balanced" else None),
                "min": random.choice([1, 1, 2]),
                "max": random.randint(3, 4),
                "cost": 1000 * random.randint(0, 20),
                "zone": f"Z{number % 2}",
                "existing_slow": built,
                "x_m": 100 * number,
                "y_m": 0,
            }
        self.types = [
            {"name": "slow", "kw": random.randint(10, 22), "power_factor": 1.0, "cost": 8600},
            {
                "name": "fast",
                "kw": random.randint(35, 70),
                "power_factor": random.choice([0.85, 0.98]),
                "cost": random.choice([7000, 30_000]),
                "worth": random.choice([2.5, 4]),
                "three_phase": random.random() < 0.6,
                "min_per_site": random.choice([1, 2]),
            },
        ]
        pads = [(75, 3.0, 1.2, 9000), (random.choice([150, 300]), 4.4, 2.5, 14_500)]
        services = [
            {"name": f"pad-{kva}", "kva": kva, "phases": 3, "kv": 0.48}
            | {"z_percent": z, "x_r": x_r, "cost": cost}
            for kva, z, x_r, cost in pads
        ]
        pole = {"name": "pole", "kva": random.choice([50, 100]), "phases": 1, "kv": 0.24}
        services.append(pole | {"z_percent": 2.5, "x_r": 1.1, "cost": 4000})
        self.services = {each["name"]: each for each in services}
        objective = fixed.get("objective") or random.choice(["least_cost", "most_chargers"])
        self.scenario = {
            "feeder": {"path": "feeder.dss"},
            "candidates": {"path": "sites.csv", "connection": connection},
            "chargers": self.types,
            "objective": objective,
            "occupancy": fixed.get("occupancy") or random.choice(["any", "full"]),
            "demand": {
                "chargers": random.randint(2, 6) if objective == "least_cost" else 1,
                "by_type": {"fast": random.choice([0, 0, 1, 2])},
                "by_zone": {"Z1": random.choice([0, 0, 1, 2])},
            },
            "costs": {"budget": random.choice([120_000, 400_000, 400_000])},
            "service_radius_m": random.choice([0, 0, 0, 60]),
            "priority": {"method": "uniform"},
            "limits": {"voltage_min": random.choice([0.95, 0.965, 0.975])},
            "snapshots": random.choice([[], [], [{"name": "low", "charger_share": 0.8}]]),
            "upgrades": {"services": services},
        }
        self._engine = opendssdirect.NewContext()
        self.projects, self.hours = {}, []
        if projects:
            self._add_projects(random, projects, [1] if fixed.get("hours") else [1, 2, 4, 100])
        if fixed.get("hours"):
            # (load scale, charger share). Few cars charge at the peak, so another hour binds.
            middle = ((random.uniform(0.85, 0.99), random.uniform(0.8, 1)) for _ in range(2))
            self.hours = [
                (1, 0.3),
                *((round(at, 2), round(by, 2)) for at, by in middle),
                (0.4, 0.3),
            ]
            self.scenario |= {"snapshots": [], "profile": {"path": "hours.csv"}}

    def _add_projects(self, random, count, spare_amps):
        """The grid is made tight, and some of the projects do harm."""
        self.holds([])
        self._engine.Circuit.SetActiveElement("Line.main")
        busiest = max(self._engine.CktElement.CurrentsMagAng()[:6:2])
        self.amps = round(busiest + random.choice(spare_amps))
        self.feeder = re.sub(r"normamps=\d+", f"normamps={self.amps}", self.feeder)
        self.scenario |= {"service_radius_m": 0, "costs": {"budget": random.choice([1.5e5, 4e5])}}
        self.scenario["demand"] |= {"by_type": {"fast": 0}}
        for name in ["main", *random.sample(sorted(PROJECTS.keys() - {"main"}), count - 1)]:
            edits = {"transformer": "shop", "kva": 300} if name == "shop" else None
            cost = random.choice([0, 2000, 5500, 21_000])
            self.projects[name] = {"name": name, "cost": cost} | (
                edits or {"edits": PROJECTS[name]}
            )
        self.scenario["upgrades"]["projects"] = list(self.projects.values())

    def write(self, folder):
        (folder / "feeder.dss").write_text(self.feeder)
        rows = [["site", *self.sites["S0"]]]
        rows += (
            [name, *("" if cell is None else cell for cell in site.values())]
            for name, site in self.sites.items()
        )
        (folder / "sites.csv").write_text("".join(",".join(map(str, row)) + "\n" for row in rows))
        hours = (f"{hour},{load},{share}\n" for hour, (load, share) in enumerate(self.hours))
        (folder / "hours.csv").write_text("time,load_scale,charger_share\n" + "".join(hours))
        (folder / "scenario.yaml").write_text(yaml.safe_dump(self.scenario))
        return folder / "scenario.yaml"

    def best(self):
        """The least cost or the most worth; None if no plan is feasible."""
        return self.best_and_price()[0]

    def best_and_price(self):
        """The same, and the least that a plan with it pays for projects."""
        assert self.holds([]), "the base case must be healthy"
        built = [
            Station(name, self.own_phases(site)[0], None, (site["existing_slow"], 0), True)
            for name, site in self.sites.items()
            if site["existing_slow"]
        ]
        choices = itertools.product(*([None, *self._stations(name)] for name in self.sites))
        sizes = range(len(self.projects) + 1)
        subsets = [each for size in sizes for each in itertools.combinations(self.projects, size)]
        if self.scenario["occupancy"] == "any":
            subsets = [each for each in subsets if self.holds([], each)]
        plans = itertools.product(([*built, *filter(None, each)] for each in choices), subsets)
        sign = 1 if self.scenario["objective"] == "least_cost" else -1
        ranked = sorted(
            (each for each in plans if self.is_allowed(*each)),
            key=lambda each: (sign * self.score(*each), self._cost([], each[1])),
        )
        found = ((self.score(*at), self._cost([], at[1])) for at in ranked if self.holds(*at))
        return next(found, (None, None))

    def score(self, plan, projects=()):
        if self.scenario["objective"] == "least_cost":
            return self._cost(plan, projects)
        return sum(at.counts[0] + at.counts[1] * self.types[1]["worth"] for at in plan)

    def _cost(self, plan, projects):
        return sum(self.projects[name]["cost"] for name in projects) + sum(
            self.sites[at.site]["cost"]
            + (self.services[at.service]["cost"] if at.service else 0)
            + sum(count * kind["cost"] for count, kind in zip(at.counts, self.types, strict=True))
            for at in plan
            if not at.is_existing
        )

    def is_allowed(self, plan, projects=()):
        demand, opened = self.scenario["demand"], {at.site for at in plan}
        places = [self.sites[name] for name in opened]
        return (
            sum(sum(at.counts) for at in plan) >= demand["chargers"]
            and sum(at.counts[1] for at in plan) >= demand["by_type"]["fast"]
            and sum(sum(at.counts) for at in plan if self.sites[at.site]["zone"] == "Z1")
            >= demand["by_zone"]["Z1"]
            and self._cost(plan, projects) <= self.scenario["costs"]["budget"]
            and all(
                abs(one["x_m"] - other["x_m"]) > 2 * self.scenario["service_radius_m"]
                or (one["existing_slow"] and other["existing_slow"])
                for one, other in itertools.combinations(places, 2)
            )
        )

    def own_phases(self, site, phases=None):
        phases = phases or tuple(BUSES[site["bus"]][0])
        if self.scenario["candidates"]["connection"] == "balanced" or site["phase"] == "ABC":
            return [phases]
        return [(phase,) for phase in phases if site["phase"] in (None, phase)]

    def _stations(self, name):
        site, fast = self.sites[name], self.types[1]
        primary = BUSES[site["bus"]][2]
        supplies = [(each, None) for each in self.own_phases(site) if primary != site["bus"]]
        for service in self.services.values():
            ways = [(phase,) for phase in BUSES[primary][0] if site["phase"] in (None, phase)]
            if service["phases"] == 3:
                ways = self.own_phases(site, tuple("ABC")) * (len(BUSES[primary][0]) == 3)
            supplies += ((phases, service["name"]) for phases in ways)
        for phases, service in supplies:
            for counts in itertools.product(range(site["max"] + 1), repeat=2):
                fits = site["min"] <= sum(counts) + site["existing_slow"] <= site["max"]
                has_phases = len(phases) == 3 or not fast["three_phase"]
                has_fast = counts[1] == 0 or (counts[1] >= fast["min_per_site"] and has_phases)
                # No voltage within the limits lets a transformer carry this much of its rating.
                kw = 0.8 * (counts[0] * self.types[0]["kw"] + counts[1] * fast["kw"])
                spec = self.services.get(service) or PRESENT[site["bus"]]
                if not service and site["bus"] == "shop" and "shop" in self.projects:
                    spec = spec | {"kva": 300}
                is_hopeless = kw > 1.1 * spec["kva"] * len(phases) / spec["phases"]
                if any(counts) and fits and has_fast and not is_hopeless:
                    yield Station(name, phases, service, counts)

    def holds(self, plan, projects=()):
        """Whether OpenDSS finds the limits kept in every hour, when full or at every corner."""
        share = (self.scenario["snapshots"] or [{"charger_share": 1}])[0]["charger_share"]
        hours = sorted(self.hours, key=lambda hour: -hour[1]) or [(1, share)]
        return all(self._holds_at(plan, projects, *hour) for hour in hours)

    def _holds_at(self, plan, projects, load_scale, share):
        run, voltages, windings = self._engine.Text.Command, [], dict(WINDINGS)
        for line in self.feeder.splitlines():
            run(line)
        for line in (line for name in projects for line in PROJECTS[name]):
            run(line)
        if "shop" in projects:
            windings["shop"] = (4, 5, 6), 300 / 0.48 / ROOT_3
        rated = {"Line.main": ((0, 1, 2), 200 if "main" in projects else self.amps)}
        for bus, (terminals, volts, _) in BUSES.items():
            voltages += ((bus, terminal, volts) for terminal in terminals.values())
        voltages += [("source", each, 12470 / ROOT_3) for each in STAR.values()]
        groups = []
        for number, station in enumerate(plan):
            bus = self.sites[station.site]["bus"]
            terminals, volts, _ = BUSES[bus]
            if station.service:
                bus = f"new{number}"
                terminals, volts, windings[bus] = self._build(station, bus)
                voltages += ((bus, terminal, volts) for terminal in terminals.values())
            for count, kind in zip(station.counts, self.types, strict=True):
                names = [f"Load.{kind['name']}{number}{phase}" for phase in station.phases]
                for name, phase in zip(names, station.phases, strict=True) if count else ():
                    run(
                        f"New {name} phases=1 bus1={bus}{terminals[phase]} kv={volts / 1e3} kw=1 "
                        f"pf={kind['power_factor']} vminpu=0.3 vlowpu=0.1 vmaxpu=2 status=fixed"
                    )
                groups += [(names, share * count * kind["kw"] / len(names))] * bool(count)
        run(f"Set tolerance=1e-9 maxiterations=200 loadmult={load_scale}")
        uses = (1, 0) if self.scenario["occupancy"] == "any" else (1,)
        for corner in itertools.product(uses, repeat=len(groups)):
            for use, (names, kw) in zip(corner, groups, strict=True):
                for name in names:
                    run(f"Edit {name} kw={use * kw + 1e-9}")
            run("Solve")
            if not self._engine.Solution.Converged() or not self._within(voltages, windings, rated):
                return False
        return True

    def _build(self, station, name):
        """Returns its terminals, their volts, and its secondary's conductors and amperes."""
        spec, primary = self.services[station.service], BUSES[self.sites[station.site]["bus"]][2]
        terminals, volts, _ = BUSES[primary]
        r = spec["z_percent"] / math.hypot(1, spec["x_r"])
        common = (
            f"New Transformer.{name} phases={spec['phases']} kvas=[{spec['kva']} {spec['kva']}] "
            f"%loadloss={r} xhl={r * spec['x_r']} ppm_antifloat=0"
        )
        if spec["phases"] == 1:  # with no load on its centre tap, it has two windings
            [phase] = station.phases
            self._engine.Text.Command(
                f"{common} buses=[{primary}{terminals[phase]} {name}.1.0] kvs=[{volts / 1e3} 0.24]"
            )
            return {phase: ".1.0"}, 240, ((2,), spec["kva"] / 0.24)
        conn, kv = ("delta", 4.16) if primary == "mill" else ("wye", 12.47)
        self._engine.Text.Command(
            f"{common} buses=[{primary} {name}] conns=[{conn} wye] kvs=[{kv} 0.48]"
        )
        return STAR, 480 / ROOT_3, ((4, 5, 6), spec["kva"] / 0.48 / ROOT_3)

    def _within(self, voltages, windings, lines):
        circuit = self._engine.Circuit
        volts = np.array(circuit.AllBusVolts()).view(complex)
        at = dict(zip(circuit.AllNodeNames(), volts, strict=True))
        for bus, terminal, base in [*voltages, ("home", ".1.0", 120), ("home", ".2.0", 120)]:
            first, second = (at.get(f"{bus}.{node}", 0) for node in terminal[1:].split("."))
            if not self.scenario["limits"]["voltage_min"] <= abs(first - second) / base <= 1.05:
                return False
        rated = {f"Transformer.{name}": each for name, each in windings.items()}
        for name, (conductors, amps) in (rated | lines).items():
            circuit.SetActiveElement(name)
            if np.array(self._engine.CktElement.CurrentsMagAng()[::2])[[*conductors]].max() > amps:
                return False
        return True
