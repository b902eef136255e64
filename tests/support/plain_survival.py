"""Synthetic feeders with acting controls and generation, and their best plan by plain OpenDSS.

Nothing here uses grideco. Every plan is tried at every occupancy in whole chargers.
"""

import itertools
import math
from dataclasses import dataclass, field
from functools import cache, cached_property
from random import Random

import numpy as np
import opendssdirect
import yaml

PF, MOST = 0.985, 6
SITES = ("n1", "n2")
# The hour of the day, and the scales of load and of chargers. The window is 18:00 to 19:00.
ROWS = ((3, 0.5, 1.0), (12, 0.75, 0.9), (18, 1.0, 1.0), (21, 0.8, 0.8))
FLEXIBLE = {"share": 0.4, "hours": [18, 19, 20], "cost": 500, "worth": 0.9}
WIRE = "rmatrix=[0.45|0.11 0.44|0.10 0.11 0.46] xmatrix=[0.68|0.31 0.66|0.24 0.28 0.69] units=km"


def feeder_commands(random):
    """A regulated 4.16 kV trunk with uneven loads. Its generating units come last."""
    commands = [
        "New Circuit.c bus1=source basekv=4.16 pu=1.0 mvasc3=200 mvasc1=180",
    ]
    compensator = f"ctprim=200 r={random.uniform(3, 6):.2f} x={random.uniform(4, 8):.2f}"
    control = f"winding=2 band=2 ptratio=20 vreg={random.uniform(121.5, 123.5):.2f} {compensator}"
    if random.random() < 0.5:
        commands += [
            "New Transformer.reg buses=[source head] kvs=[4.16 4.16] kvas=[5000 5000] xhl=0.1",
            f"New RegControl.reg transformer=reg {control}",
        ]
    else:
        for k in (1, 2, 3):
            commands += [
                f"New Transformer.reg{k} phases=1 buses=[source.{k} head.{k}] kvs=[2.4018 2.4018]"
                " kvas=[1500 1500] xhl=0.1 %loadloss=0.01",
                f"New RegControl.reg{k} transformer=reg{k} {control}",
            ]
    for start, end in (("head", "n1"), (random.choice(["head", "n1"]), "n2")):
        commands.append(
            f"New Line.to_{end} bus1={start} bus2={end} {WIRE} length={random.uniform(1, 2.2):.3f}"
            f" normamps={random.randint(130, 260)}"
        )
    for bus, k in itertools.product(SITES, (1, 2, 3)):
        commands.append(
            f"New Load.{bus}_{k} bus1={bus}.{k} phases=1 kv=2.4018 kw={random.randint(40, 110)}"
            f" pf=0.93 model={random.choice([1, 2, 5])} vminpu=0.7 vmaxpu=1.3"
        )
    if random.random() < 0.5:
        commands += [
            f"New Capacitor.cap bus1=n2 kv=4.16 kvar={random.randint(60, 150)} states=[0]",
            "New CapControl.cap capacitor=cap element=Line.to_n2 type=current ctratio=1"
            f" onsetting={random.randint(50, 80)} offsetting=20",
        ]
    place = f"bus1={random.choice(SITES)} kv=4.16 vminpu=0.7 vmaxpu=1.3"
    kw = random.randint(80, 240)
    units = [f"New PVSystem.pv {place} kva={kw} pmpp={kw}"]
    units += random.choice(
        [
            [],
            [f"New Storage.b {place} kwrated=60 kva=60 kwhrated=200 state=discharging"],
            [f"New Load.roof {place} kw=-50 kvar=0"],
            [f"New Generator.g {place} kw=50 pf=0.9"],
        ]
    )
    return commands, units


class Circuit:
    """One operating point, with the controls settled before any charger draws."""

    def __init__(self, commands, load_scale, kw):
        self._dss = dss = opendssdirect.NewContext()
        self._kw, self.holds = kw, cache(self._holds)
        dss.Commands([*commands, "Set VoltageBases=[4.16]", "CalcVoltageBases"])
        for bus, k in itertools.product(SITES, (1, 2, 3)):
            dss.Command(
                f"New Load.ev_{bus}_{k} bus1={bus}.{k} phases=1 kv=2.4018 kw=0 kvar=0"
                " vminpu=0.1 vlowpu=0.05 vmaxpu=2 status=fixed"
            )
        dss.Command(
            f"Set loadmult={load_scale} tolerance=1e-10 maxiterations=200 maxcontroliter=99"
        )
        dss.Command("Solve")
        self._positions = ["Reset Controls"]
        for _ in dss.Transformers:
            dss.Transformers.Wdg(2)
            name, tap = dss.Transformers.Name(), dss.Transformers.Tap()
            self._positions.append(f"Edit Transformer.{name} wdg=2 tap={tap!r}")
        for _ in dss.Capacitors:
            [is_closed] = dss.Capacitors.States()
            self._positions += [
                f"Edit Capacitor.cap states=[{is_closed}]",
                f"{'Close' if is_closed else 'Open'} Capacitor.cap 1",
            ]

    def _holds(self, chargers, is_acting):
        """`chargers` are those in use at each site and phase."""
        dss = self._dss
        dss.Commands([*self._positions, f"Set controlmode={'static' if is_acting else 'off'}"])
        for (bus, k), count in zip(itertools.product(SITES, (1, 2, 3)), chargers, strict=True):
            kw = self._kw * count
            dss.Command(f"Edit Load.ev_{bus}_{k} kw={kw!r} kvar={kw * math.tan(math.acos(PF))!r}")
        try:
            dss.Command("Solve")
        except opendssdirect.DSSException:  # the controls hunt
            dss.CtrlQueue.ClearQueue()
            return False
        volts = np.array(dss.Circuit.AllBusMagPu())
        lines = [
            max(dss.CktElement.CurrentsMagAng()[::2]) / dss.Lines.NormAmps() for _ in dss.Lines
        ]
        return 0.95 <= volts.min() <= volts.max() <= 1.05 and max(lines) <= 1


@dataclass
class Survival:
    """A feeder, and the keys that a scenario on it has."""

    seed: int
    keys: dict = field(default_factory=dict)
    has_profile: bool = False

    def __post_init__(self):
        random = Random(self.seed)
        self.commands, self.units = feeder_commands(random)
        self.kw = random.choice([70, 90, 110])

    @cached_property
    def circuits(self):
        """Each with the share of firm chargers in use there, and that of flexible ones."""
        scripts = [self.commands + self.units] + [self.commands] * ("generation" in self.keys)
        return [
            (Circuit(script, load, self.kw), (share, min(share, 0.4 if hour == 18 else 1)))
            for script in scripts
            for hour, load, share in (ROWS if self.has_profile else [(0, 1.0, 1.0)])
        ]

    @property
    def is_sound(self):
        """Whether it keeps the limits with no chargers, so that none is eased."""
        return all(each.holds((0,) * 6, True) for each, _ in self.circuits)

    def occupancies(self, count):
        """The chargers in use on each phase of one station."""
        mode = self.keys.get("occupancy", "any")
        if mode == "any_phase":
            return itertools.product(range(-(-count // 3) + 1), repeat=3)
        return [(each / 3,) * 3 for each in (range(count + 1) if mode == "any" else [count])]

    def holds(self, plan):
        """`plan` has the chargers of each site, and whether it is flexible."""
        for circuit, shares in self.circuits:
            for occupancy in itertools.product(*(self.occupancies(count) for count, _ in plan)):
                pairs = zip(occupancy, plan, strict=True)
                drawn = tuple(at * shares[yields] for each, (_, yields) in pairs for at in each)
                modes = (False, True) if "controls" in self.keys else (False,)
                if not all(circuit.holds(drawn, is_acting) for is_acting in modes):
                    return False
        return True

    def plans(self):
        """The best first."""
        kinds = (False, True) if "flexible" in self.keys else (False,)
        stations = [(0, False), *itertools.product(range(1, MOST + 1), kinds)]
        return sorted(itertools.product(stations, repeat=len(SITES)), key=worth, reverse=True)

    def best(self):
        return worth(next(filter(self.holds, self.plans())))

    def write(self, folder):
        """Returns the scenario's file."""
        script = ["Clear", *self.commands, *self.units, "Set VoltageBases=[4.16]", "CalcV"]
        (folder / "feeder.dss").write_text("\n".join(script) + "\n")
        sites = "".join(f"{bus},{bus},1,{MOST},1000\n" for bus in SITES)
        (folder / "sites.csv").write_text("site,bus,min,max,cost\n" + sites)
        rows = "".join(f"2026-07-14 {hour:02}:00,{load},{share}\n" for hour, load, share in ROWS)
        (folder / "day.csv").write_text("time,load_scale,charger_share\n" + rows)
        scenario = {
            "version": 2,
            "feeder": {"path": "feeder.dss"},
            "candidates": {"path": "sites.csv"},
            "demand": {"chargers": 0},
            "charger": {"kw": self.kw, "power_factor": PF},
            "costs": {"budget": 10**6, "per_charger": 1000},
            "priority": {"method": "uniform"},
            "service_radius_m": 0,
        } | ({"profile": {"path": "day.csv"}} if self.has_profile else {})
        (folder / "scenario.yaml").write_text(yaml.safe_dump(scenario | self.keys))
        return folder / "scenario.yaml"


def worth(plan):
    return sum(count * (FLEXIBLE["worth"] if yields else 1) for count, yields in plan)
