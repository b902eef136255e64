"""Draws an unbalanced 12.47 kV feeder and its candidate sites from a seed."""

import math
from dataclasses import dataclass, replace
from pathlib import Path
from random import Random

from grideco.scenarios.synthetic.blueprint import Blueprint
from grideco.scenarios.synthetic.lots import lots_layer
from grideco.spec.io.files import write_atomically

_ORIGIN = (44.0, -100.0)  # latitude and longitude of the origin; no real place is meant
_METRES_PER_DEGREE = 111_195.0
_PHASE_SHARES = (0.38, 0.29, 0.33)  # of the single-phase laterals
_NODES_PER_HOME = 5  # the pole, and two legs at each end of the service drop

_LINE_CODES = (
    "New LineCode.trunk nphases=3 units=km normamps=530"
    " rmatrix=[0.29|0.10 0.28|0.09 0.10 0.29] xmatrix=[0.66|0.30 0.65|0.24 0.27 0.67]"
    " cmatrix=[9.4|-2.9 9.9|-1.2 -1.9 9.0]",
    "New LineCode.lateral nphases=1 units=km normamps=180"
    " rmatrix=[1.05] xmatrix=[0.88] cmatrix=[7.2]",
    "New LineCode.drop nphases=2 units=km normamps=300"
    " rmatrix=[0.52|0.16 0.52] xmatrix=[0.21|0.11 0.21] cmatrix=[0|0 0]",
)


@dataclass(frozen=True)
class _Place:
    bus: str
    east_m: float
    north_m: float
    heading: float

    @property
    def degrees(self) -> tuple[float, float]:
        """Latitude and longitude."""
        east = self.east_m / math.cos(math.radians(_ORIGIN[0]))
        return (
            _ORIGIN[0] + self.north_m / _METRES_PER_DEGREE,
            _ORIGIN[1] + east / _METRES_PER_DEGREE,
        )


def generate(blueprint: Blueprint) -> dict[str, str]:
    """The text of the feeder, its bus coordinates, its sites and any lots, by file name."""
    feeder = _Feeder(blueprint)
    name = blueprint.name
    closing = ["Set VoltageBases=[115 12.47 0.48 0.208]", "CalcVoltageBases"]
    coordinates = [f"{p.bus},{p.degrees[1]:.6f},{p.degrees[0]:.6f}" for p in feeder.places]
    files = {
        f"{name}.dss": [*feeder.commands, *closing, f"BusCoords {name}_buses.csv"],
        f"{name}_buses.csv": coordinates,
        f"{name}_sites.csv": feeder.draw_sites(),
    }
    if blueprint.has_lots:
        files[f"{name}_lots.geojson"] = feeder.draw_lots()
    return {file: "\n".join(lines) + "\n" for file, lines in files.items()}


def write_feeder(blueprint: Blueprint, folder: Path) -> tuple[Path, Path]:
    """Write the generated files. Returns the paths of the feeder and of the sites."""
    for file, text in generate(blueprint).items():
        write_atomically(folder / file, text)
    return folder / f"{blueprint.name}.dss", folder / f"{blueprint.name}_sites.csv"


class _Feeder:
    def __init__(self, blueprint: Blueprint) -> None:
        self.blueprint = blueprint
        self.random = Random(blueprint.seed)
        circuits = blueprint.circuits
        east, north = blueprint.substation_m
        self.places = [_Place("source", east, north + 30, 0), _Place("substation", east, north, 0)]
        self.businesses: list[_Place] = []
        self.nodes = 6
        self.commands = [
            f"! A synthetic feeder, generated from seed {blueprint.seed}. Do not edit:",
            "! `python -m grideco.scenarios.synthetic` writes it again.",
            "Clear",
            f"New Circuit.{blueprint.name} bus1=source basekv=115 pu=1.0"
            f" mvasc3={2000 * circuits} mvasc1={2100 * circuits}",
            "New Transformer.substation phases=3 buses=[source substation] conns=[delta wye]"
            f" kvs=[115 12.47] kvas=[{20_000 * circuits} {20_000 * circuits}] xhl=7 %loadloss=0.6",
            *_LINE_CODES,
        ]
        for circuit in range(circuits):
            trunk = self._draw_trunk(heading=blueprint.heading + 2 * math.pi * circuit / circuits)
            first, last = blueprint.business_district
            for place in self.random.sample(trunk[first:last], blueprint.businesses):
                self._draw_business(place)
            self._draw_homes(trunk, up_to_nodes=blueprint.nodes * (circuit + 1) // circuits)

    def draw_sites(self) -> list[str]:
        """The rows of the sites' table. Sites share a bus where there are too few businesses."""
        places = self.random.sample(self.businesses, len(self.businesses))
        rows = ["StationName,Node,MinParkCapacity,MaxParkCapacity,LandCost,Lat,Long"]
        for number in range(self.blueprint.sites):
            place = places[number % len(places)]
            latitude, longitude = place.degrees
            least, most = self.random.randint(1, 4), self.random.randint(*self.blueprint.parking)
            land = 1000 * self.random.randint(30, 150)
            rows.append(
                f"Site_{number + 1},{place.bus},{least},{most},{land},"
                f"{latitude:.6f},{longitude:.6f}"
            )
        return rows

    def draw_lots(self) -> list[str]:
        """Lots beside the businesses and two homes, and one far from the feeder."""
        homes = self.random.sample([at for at in self.places if at.bus.startswith("h")], 2)
        near = [(at.east_m, at.north_m) for at in (*self.businesses[:10], *homes)]
        edge = max(self.places, key=lambda at: at.north_m)
        near.append((edge.east_m, edge.north_m + 600))
        return lots_layer(near, lambda east, north: _Place("", east, north, 0).degrees, self.random)

    def _step(self, kind: str, start: _Place, metres: float, turn: float, nodes: int) -> _Place:
        """A new bus, `metres` on from `start`."""
        heading = start.heading + turn
        place = _Place(
            f"{kind}{len(self.places)}",
            start.east_m + metres * math.cos(heading),
            start.north_m + metres * math.sin(heading),
            heading,
        )
        self.places.append(place)
        self.nodes += nodes
        return place

    def _line(self, code: str, start: _Place, end: _Place, conductors: str) -> None:
        metres = math.hypot(end.east_m - start.east_m, end.north_m - start.north_m)
        self.commands.append(
            f"New Line.to_{end.bus} bus1={start.bus}{conductors} bus2={end.bus}{conductors}"
            f" linecode={code} length={metres:.0f} units=m"
        )

    def _sideways(self) -> float:
        return self.random.choice((-1, 1)) * self.random.uniform(1.2, 1.9)

    def _draw_regulators(self, start: _Place, volts: int) -> _Place:
        end = self._step("n", start, 10, 0, nodes=3)
        for conductor, phase in enumerate("abc", start=1):
            name = f"reg_{end.bus}_{phase}"
            self.commands += [
                f"New Transformer.{name} phases=1 xhl=0.05 %loadloss=0.005 kvs=[7.2 7.2]"
                f" buses=[{start.bus}.{conductor} {end.bus}.{conductor}] kvas=[4000 4000]",
                f"New RegControl.{name} transformer={name} winding=2 vreg={volts} band=2"
                " ptratio=60",
            ]
        return end

    def _draw_trunk(self, heading: float) -> list[_Place]:
        """A main line with half of the three-phase buses, and branches with the rest."""
        blueprint = self.blueprint
        trunk = [self._draw_regulators(replace(self.places[1], heading=heading), volts=124)]
        main_line = blueprint.trunk_buses // 2
        end = trunk[0]
        for number in range(1, blueprint.trunk_buses):
            turn = self.random.uniform(-0.2, 0.2)
            if number == main_line // 3 and blueprint.line_regulator:
                end = self._draw_regulators(end, volts=121)
            elif number >= main_line and (number - main_line) % 6 == 0:
                end, turn = self.random.choice(trunk[1:main_line]), self._sideways()
            start, end = end, self._step("n", end, self.random.uniform(*blueprint.span_m), turn, 3)
            self._line("trunk", start, end, "")
            trunk.append(end)
        bank = trunk[2 * main_line // 3].bus
        self.commands.append(f"New Capacitor.cap_{bank} bus1={bank} kv=12.47 kvar=600")
        return trunk

    def _draw_business(self, pole: _Place) -> None:
        place = self._step("b", pole, 25, self._sideways(), nodes=3)
        self.businesses.append(place)
        kva = self.random.choice(self.blueprint.business_kva)
        self.commands.append(
            f"New Transformer.t_{place.bus} phases=3 buses=[{pole.bus} {place.bus}] conns=[wye wye]"
            f" kvs=[12.47 0.48] kvas=[{kva} {kva}] xhl=3.5 %loadloss=1"
        )
        loading = self.random.uniform(*self.blueprint.business_loading)
        for conductor in (1, 2, 3):
            kw = kva / 3 * loading * self.random.uniform(0.75, 1.25)
            self._load(f"{place.bus}_{conductor}", f"{place.bus}.{conductor}", 0.277, kw, 0.92)

    def _draw_homes(self, trunk: list[_Place], up_to_nodes: int) -> None:
        """Single-phase laterals with a centre-tapped transformer on every pole."""
        while self.nodes + _NODES_PER_HOME <= up_to_nodes:
            pole, turn = self.random.choice(trunk), self._sideways()
            conductor = self.random.choices((1, 2, 3), _PHASE_SHARES)[0]
            room = (up_to_nodes - self.nodes) // _NODES_PER_HOME
            for _ in range(min(self.random.randint(2, 6), room)):
                span = self.random.uniform(*self.blueprint.span_m) / 2
                start, pole = pole, self._step("p", pole, span, turn, nodes=1)
                self._line("lateral", start, pole, f".{conductor}")
                self._draw_service(pole, conductor)
                turn = self.random.uniform(-0.3, 0.3)

    def _draw_service(self, pole: _Place, conductor: int) -> None:
        secondary = self._step("s", pole, 4, self._sideways(), nodes=2)
        home = self._step("h", secondary, self.random.uniform(12, 30), 0, nodes=2)
        kw = self.random.uniform(*self.blueprint.home_kw)
        kva = next((size for size in (15, 25, 37.5, 50) if size > 1.6 * kw), 100)
        self.commands.append(
            f"New Transformer.t_{secondary.bus} phases=1 windings=3"
            f" buses=[{pole.bus}.{conductor} {secondary.bus}.1.0 {secondary.bus}.0.2]"
            f" kvs=[7.2 0.12 0.12] kvas=[{kva} {kva} {kva}] %rs=[0.5 1 1] xhl=2 xht=2 xlt=1.3"
        )
        self._line("drop", secondary, home, ".1.2")
        share = self.random.uniform(0.42, 0.58)
        self._load(f"{home.bus}_1", f"{home.bus}.1", 0.12, kw * share, 0.96)
        self._load(f"{home.bus}_2", f"{home.bus}.2", 0.12, kw * (1 - share), 0.96)

    def _load(self, name: str, terminal: str, kv: float, kw: float, power_factor: float) -> None:
        self.commands.append(
            f"New Load.{name} phases=1 bus1={terminal} kv={kv} kw={kw:.2f} pf={power_factor}"
            " vminpu=0.6 vmaxpu=1.4"
        )
