"""Random scenarios that are small enough to enumerate.

    @given(cases(connection="balanced"))
    def test_something(case):
        problem = case.study().problem

`Case.from_seed(7)` does the same without hypothesis, and `case.write(folder)` gives the files.
"""

import math
import tempfile
from dataclasses import dataclass, replace
from pathlib import Path
from random import Random

import numpy as np
import yaml
from hypothesis import assume, strategies

from grideco.compiler.model.limits.kinds import negative_sequences
from grideco.compiler.network.powerflow import PowerFlowError, halve_until_solved
from grideco.compiler.study.build import build_problem
from grideco.spec import InputError, load_scenario
from tests.support.random_feeders import EXTRAS, LOAD_MODELS, SERVICES, RandomFeeder

SCREENS = ("voltage_step", "voltage_unbalance", "angle_shift_deg")


def cases(**fixed):
    """A hypothesis strategy for cases. Keywords fix fields of Case."""
    return strategies.integers(0, 2**32).map(lambda seed: Case.from_seed(seed, **fixed))


@dataclass(frozen=True)
class Case:
    """The traits of a scenario. The seed draws the rest."""

    seed: int
    services: tuple[str, ...]  # of SERVICES; each is one branch of the feeder
    extras: tuple[str, ...]  # of EXTRAS
    load_models: tuple[int, ...]  # OpenDSS's numbers
    edges: bool  # vminpu and vmaxpu lie inside the operating range
    connection: str
    priority: str
    snapshots: int  # 0 for the base case alone
    binding: str  # "voltage", "transformer", "both" or "none": which limit is drawn tight
    existing_violations: str
    sites: int
    most_plans: int = 600  # that the parking limits allow
    occupancy: str = "full"
    screens: tuple[str, ...] = ()  # of SCREENS: the further limits that are drawn tight

    @classmethod
    def from_seed(cls, seed, **fixed):
        random = Random(seed)
        drawn = cls(
            seed=seed,
            services=tuple(random.choices(SERVICES, k=random.randint(1, 3))),
            extras=tuple(extra for extra in EXTRAS if random.random() < 0.3),
            load_models=(1,) if random.random() < 0.3 else LOAD_MODELS,
            edges=random.random() < 0.4,
            connection=random.choice(["single_phase", "balanced"]),
            priority=random.choice(["uniform", "grid_impact"]),
            snapshots=random.choice([0, 0, 0, 2]),
            binding=random.choice(["voltage"] * 4 + ["transformer"] * 2 + ["both"] * 3 + ["none"]),
            existing_violations=random.choice(["hold", "hold", "hold", "ignore"]),
            sites=random.randint(2, 4),
        )
        return replace(drawn, **fixed)

    def study(self):
        """The built problem and all that goes with it. No files are left behind."""
        with tempfile.TemporaryDirectory() as folder:
            return build_problem(load_scenario(self.write(Path(folder))))

    def write(self, folder):
        """Write the feeder, the sites and the scenario. Returns the scenario's path."""
        random = Random(f"files {self.seed}")
        feeder = RandomFeeder(random, self.services, self.extras, self.load_models, self.edges)
        folder.mkdir(parents=True, exist_ok=True)
        (folder / "feeder.dss").write_text("\n".join(feeder.commands) + "\n")
        rows, parking = self._sites(random, feeder.outlets)
        (folder / "sites.csv").write_text("\n".join(rows) + "\n")

        path = folder / "scenario.yaml"
        scenario = self._scenario(random, parking)
        path.write_text(yaml.safe_dump(scenario))
        try:
            loose = build_problem(load_scenario(path, ["priority.method=uniform"]))
        except InputError as error:  # a rare draw puts a load on the edge of its jump
            assume("the base case cannot be solved" not in str(error))
            raise
        scenario["limits"] |= self._tight_limits(random, loose.problem)
        scenario["limits"] |= self._tight_screens(random, loose)
        path.write_text(yaml.safe_dump(scenario))
        return path

    def _sites(self, random, outlets):
        at = random.sample(outlets * 2, min(self.sites, 2 * len(outlets)))
        is_balanced = self.connection == "balanced"
        options = [1 if is_balanced else outlet.phases for outlet in at]
        most = [random.randint(3, 9) for _ in at]
        while max(most) > 1 and self.most_plans < math.prod(
            1 + count * chargers for count, chargers in zip(options, most, strict=True)
        ):
            most[most.index(max(most))] -= 1
        rows = ["site,bus,min,max,cost,lat,lon"]
        for number, (outlet, chargers) in enumerate(zip(at, most, strict=True)):
            least, cost = min(random.choice([0, 1, 1, 2]), chargers), 1000 * random.randint(0, 20)
            place = f"{44 + random.uniform(0, 0.006):.6f},{-100 + random.uniform(0, 0.008):.6f}"
            rows.append(f"S{number},{outlet.bus},{least},{chargers},{cost},{place}")
        return rows, sum(most)

    def _scenario(self, random, parking):
        enough = 20_000 * self.sites + 5000 * parking
        return {
            "feeder": {"path": "feeder.dss"},
            "candidates": {"path": "sites.csv", "connection": self.connection},
            "demand": {"chargers": random.choice([0, 0, 1, 2, parking // 4, parking // 2])},
            "charger": {
                "kw": round(random.uniform(80, 240) / parking, 1),
                "power_factor": random.choice([0.9, 0.985, 1.0]),
            },
            "costs": {"budget": enough * random.choice([0.4, 1, 1]), "per_charger": 5000},
            "service_radius_m": random.choice([0, 0, 60, 150]),
            "limits": {
                "voltage_min": 0.8,
                "voltage_max": random.choice([1.03, 1.05, 1.1]),
                "transformer_loading": 10,
                "existing_violations": self.existing_violations,
            },
            "snapshots": [
                {
                    "name": f"snapshot {number}",
                    "load_scale": round(random.uniform(0.4, 1.3), 2),
                    "generation_scale": round(random.uniform(0, 1.5), 2),
                    "charger_share": random.choice([0.5, 0.8, 1.0]),
                }
                for number in range(self.snapshots)
            ],
            "priority": {"method": self.priority},
            "occupancy": self.occupancy,
        }

    def _tight_limits(self, random, problem):
        """Limits between the base case and a full plan, or now and then inside the base case."""
        siting = problem.siting
        full = siting.maximum / np.bincount(siting.site)[siting.site]
        base, loaded = _extremes(problem, 0 * full), _extremes(problem, full)

        def between(kind):
            share = random.uniform(0.2, 0.9) if random.random() < 0.85 else -0.05
            return round(float(base[kind] + share * (loaded[kind] - base[kind])), 5)

        limits = {"transformer_loading": random.choice([None, 10])}
        if self.binding in ("voltage", "both"):
            limits["voltage_min"] = min(between("voltage"), 1.02)
        if self.binding in ("transformer", "both") and base["transformer"]:
            limits["transformer_loading"] = max(between("transformer"), 0.05)
        return limits

    def _tight_screens(self, random, study):
        """Each a share of what the first site's first option does alone, when full."""
        snapshot, siting = study.snapshots[0], study.problem.siting
        point, alone = snapshot.point, siting.maximum * (np.arange(len(siting)) == 0)
        _, voltage = halve_until_solved(alone, point.power_flow)
        before, after = (snapshot.voltages.rows @ each for each in (point.voltage, voltage))
        unbalance = negative_sequences(snapshot.feeder)
        today, share = unbalance.read(point.voltage).max(), random.uniform(0.5, 1.2)
        limits = {
            "voltage_step": share * np.abs(np.abs(after) - np.abs(before)).max(),
            "voltage_unbalance": today + share * abs(unbalance.read(voltage).max() - today),
            "angle_shift_deg": share * np.abs(np.angle(after / before, deg=True)).max(),
        }
        return {name: max(round(float(limits[name]), 5), 1e-4) for name in self.screens}


def _extremes(problem, counts):
    """The lowest voltage and the highest winding loading, over all snapshots."""
    lowest, highest = np.inf, 0.0
    for point in problem.points:
        try:
            readings = point.limits.quantities.read(point.power_flow(counts))
        except PowerFlowError:
            return _extremes(problem, counts / 2)
        kinds = np.array([label.kind for label in point.limits.quantities.labels])
        lowest = min(lowest, readings[kinds == "voltage"].min())
        highest = max(highest, readings[kinds == "transformer"].max(initial=0))
    return {"voltage": lowest, "transformer": highest}
