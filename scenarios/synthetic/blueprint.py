"""What kind of neighbourhood the generator draws."""

from dataclasses import dataclass

NODES_PER_CIRCUIT = 850


@dataclass(frozen=True)
class Blueprint:
    """A substation and its circuits. A pair of numbers is a range that is drawn from evenly.

    `nodes` sets the size: the substation feeds one circuit for about every 850 nodes, and the
    fields after `sites` describe each circuit.
    """

    name: str
    seed: int
    nodes: int
    sites: int
    trunk_buses: int
    span_m: tuple[float, float]  # between two buses of the three-phase trunk
    line_regulator: bool  # a second bank, a third of the way down the trunk
    businesses: int  # three-phase 480 V services, where the sites are
    business_district: tuple[int, int]  # their trunk buses; the first half is the main line
    business_kva: tuple[int, ...]  # the sizes of their transformers
    business_loading: tuple[float, float]  # load over nameplate
    home_kw: tuple[float, float]  # on one split-phase transformer
    parking: tuple[int, int]  # the most chargers that a site has room for
    has_lots: bool = False  # a GIS layer of parking lots, besides the table of sites
    substation_m: tuple[float, float] = (0, 0)  # east and north of the generator's origin
    heading: float = 0.0  # radians from east, in which its first circuit leaves

    @property
    def circuits(self) -> int:
        return max(1, round(self.nodes / NODES_PER_CIRCUIT))


# A long overhead circuit with large transformers at the sites, so that voltage runs out first.
RESIDENTIAL = Blueprint(
    name="residential",
    seed=3,
    nodes=850,
    sites=8,
    trunk_buses=64,
    span_m=(220, 440),
    line_regulator=True,
    businesses=10,
    business_district=(20, 32),
    business_kva=(2000, 2500),
    business_loading=(0.02, 0.06),
    home_kw=(8, 24),
    parking=(40, 110),
    has_lots=True,
)

# A short, stiff circuit with well-loaded transformers, so that their windings run out first.
DOWNTOWN = Blueprint(
    name="downtown",
    seed=2,
    nodes=850,
    sites=27,
    trunk_buses=110,
    span_m=(40, 110),
    line_regulator=False,
    businesses=36,
    business_district=(13, 110),
    business_kva=(150, 225, 300, 500, 750),
    business_loading=(0.25, 0.5),
    home_kw=(5, 14),
    parking=(8, 30),
)
