"""A small feeder with three kinds of service, one overloaded service and a primary load."""

from grideco.spec import load_scenario
from tests.spec.helpers import write

FEEDER = """\
New Circuit.town bus1=src basekv=12.47 pu=1.02
New Line.a bus1=src bus2=p1 length=0.4 units=km
New Line.b bus1=p1 bus2=p2 length=0.4 units=km
New Line.c bus1=p2 bus2=Plant length=0.4 units=km
New Transformer.wye buses=[p1 Shop] conns=[delta wye] kvs=[12.47 0.48] kvas=[300 300] xhl=2
New Transformer.delta buses=[p2 Mill] conns=[delta delta] kvs=[12.47 0.48] kvas=[75 75] xhl=2
New Transformer.split phases=1 windings=3 buses=[p2.2 Home.1.0 Home.0.2] kvs=[7.2 0.12 0.12]
~ kvas=[37.5 37.5 37.5] %rs=[0.5 1 1] xhl=2 xht=2 xlt=1.3
New Transformer.full phases=1 buses=[Plant.1 Barn.1] kvs=[7.2 0.24] kvas=[10 10] xhl=2
New Load.shop bus1=Shop kv=0.48 kw=60 pf=0.95
New Load.mill bus1=Mill conn=delta kv=0.48 kw=15 pf=0.9
New Load.home phases=1 bus1=Home.1 kv=0.12 kw=8 pf=0.95
New Load.barn phases=1 bus1=Barn.1 kv=0.24 kw=11 pf=0.95
New Load.plant bus1=Plant kv=12.47 kw=200 pf=0.95
Set VoltageBases=[12.47 0.48 0.416 0.208]
CalcVoltageBases
"""
COORDINATES = "! bus x y\np1 1000 100\nMILL 2000 100\nhome, 2000, 900\nPlant 3000 100\n"
SCENARIO = """\
feeder: {path: town.dss}
candidates: {source: feeder}
demand: {chargers: 0}
costs: {budget: 400000, per_charger: 8600}
service_radius_m: 0
"""


def town(folder, *overrides, feeder=FEEDER):
    write(folder / "town.dss", feeder)
    write(folder / "xy.dat", COORDINATES)
    return load_scenario(write(folder / "town.yaml", SCENARIO), overrides)
