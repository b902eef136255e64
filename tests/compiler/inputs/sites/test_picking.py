import pytest

from grideco.compiler.inputs.sites.sites import load_sites
from grideco.compiler.model.operating_points.feeders import Feeders
from tests.compiler.inputs.sites.town import FEEDER, town
from tests.spec.helpers import assert_one_fault, faults_of, write

PLACED = ("candidates.coordinates=xy.dat", "candidates.coordinate_unit=ft")


def pick(folder, *overrides, feeder=FEEDER):
    scenario = town(folder, *overrides, feeder=feeder)
    return load_sites(scenario, Feeders(scenario).today[0])


def test_services_rank_by_headroom_then_primary_loads_fill_up(tmp_path):
    picked = pick(tmp_path, "candidates.site_cost=7")
    assert [site.bus for site in picked.sites] == ["Shop", "Mill", "Home", "Plant"]
    assert {(site.minimum, site.maximum, site.cost) for site in picked.sites} == {(1, 20, 7)}
    assert "1 of the 4 sites (Plant)" in picked.warnings[0]
    assert [site.bus for site in pick(tmp_path, "candidates.count=1").sites] == ["Shop"]
    roomy = pick(tmp_path, "candidates.min_chargers=8")
    assert [site.bus for site in roomy.sites] == ["Shop", "Plant"]


def test_a_feeder_with_no_transformer_gets_sites_at_its_loads(tmp_path):
    services = ("Transformer", "~", "Shop", "Mill", "Home", "Barn")
    lines = [line for line in FEEDER.splitlines() if not any(word in line for word in services)]
    lines.insert(4, "New Load.near bus1=p1 kv=12.47 kw=10")
    assert [site.bus for site in pick(tmp_path, feeder="\n".join(lines)).sites] == ["p1", "Plant"]


def test_where_every_transformer_is_full_the_sites_are_on_their_primaries(tmp_path):
    feeder = FEEDER + "Disable Load.plant"
    picked = pick(tmp_path, "charger.kw=500", feeder=feeder)
    assert [site.bus for site in picked.sites] == ["p1", "p2", "Plant"]
    assert "the most is" in picked.warnings[0]
    unlimited = pick(tmp_path, "charger.kw=500", "limits.transformer_loading=null", feeder=feeder)
    assert [site.bus for site in unlimited.sites] == ["Shop", "Mill", "Home", "Barn"]


def test_coordinates_come_from_a_file_or_from_the_feeder(tmp_path):
    from_file = pick(tmp_path, *PLACED, "service_radius_m=5")
    assert [site.x for site in from_file.sites] == pytest.approx([304.8, 609.6, 609.6, 914.4])
    assert tmp_path / "xy.dat" in from_file.files
    drawn = FEEDER + "SetBusXY bus=p1 x=-100.1 y=44.2\n"
    picked = pick(
        tmp_path, "candidates.coordinate_unit=degrees", "service_radius_m=5", feeder=drawn
    )
    assert [(site.bus, site.lat, site.lon) for site in picked.sites] == [("Shop", 44.2, -100.1)]
    assert "4 of 5 possible sites have no coordinates" in picked.warnings[0]


@pytest.mark.parametrize(
    ("overrides", "commands", "words"),
    [
        (["service_radius_m=5"], "", "set service_radius_m to 0"),
        (["service_radius_m=5"], "SetBusXY bus=p1 x=500 y=2", "no stated unit"),
        (["candidates.coordinate_unit=degrees"], "SetBusXY bus=p1 x=500 y=2", "not longitude"),
        (["candidates.coordinates=xy.dat"], "", "coordinate_unit"),
    ],
)
def test_the_message_says_how_to_go_on(tmp_path, overrides, commands, words):
    assert_one_fault(faults_of(lambda: pick(tmp_path, *overrides, feeder=FEEDER + commands)), words)


def test_poles_go_to_the_nearest_service_transformer(tmp_path):
    rows = "007,1100,100,\nnear,1010,100,3\nfar,1500,900,\nfull,3000,110,\nhome,2000,800,\n"
    write(tmp_path / "poles.csv", "Pole ID,x,y,max\n" + rows)
    picked = pick(tmp_path, *PLACED, "candidates.poles=poles.csv")
    found = [(site.name, site.bus, site.maximum) for site in picked.sites]
    assert found == [("near", "Shop", 3), ("home", "Home", 20), ("007", "Shop", 20)]
    assert "left out: far" in picked.warnings[0]


def test_poles_in_degrees(tmp_path):
    write(tmp_path / "poles.csv", "pole,lat,lon\na,60.0005,10.001\nb,60.0011,10.0001\n")
    write(tmp_path / "buses.csv", "Bus,Latitude,Longitude\nshop,60,10.001\nmill,60.0005,10.0002\n")
    poles = "candidates.poles=poles.csv"
    # Pole a is nearer to the shop in degrees, but to the mill in metres.
    picked = pick(tmp_path, poles, "candidates.coordinates=buses.csv")
    assert [(site.name, site.bus) for site in picked.sites] == [("a", "Mill"), ("b", "Mill")]
    assert_one_fault(faults_of(pick, tmp_path, poles, *PLACED), "same kind of coordinates")


def test_a_site_that_voltage_rules_out_gives_way(tmp_path):
    """The shop has the most transformer headroom, at the end of a long line."""
    weak = FEEDER.replace("[p1 Shop]", "[far Shop]").replace(
        "New Load.shop",
        "New Line.far bus1=p1 bus2=far r1=155 x1=1 r0=155 x0=1 c1=0 c0=0\nNew Load.shop",
    )

    def picked(count, *overrides, feeder=weak):
        overrides = (f"candidates.count={count}", "candidates.connection=balanced", *overrides)
        return [site.bus for site in pick(tmp_path, *overrides, feeder=feeder).sites]

    assert picked(4) == ["Shop", "Mill", "Home", "Plant"]
    assert picked(3) == ["Mill", "Home", "Plant"]
    assert picked(1) == ["Mill"]
    assert picked(1, "limits.voltage_min=0.8") == ["Shop"]
    # With room for all its parking, it keeps its place before a site that has more capacity.
    assert picked(1, "limits.voltage_min=0.93", "candidates.max_chargers=2") == ["Shop"]
    assert picked(1, "limits.voltage_min=0.93") == ["Mill"]


def test_a_site_that_can_buy_a_service_has_the_capacity_of_its_primary(tmp_path):
    """The shop's own low-voltage side is too weak for any charger."""
    weak = FEEDER.replace("kvas=[300 300] xhl=2", "kvas=[300 300] xhl=2 %loadloss=33")
    service = "{name: pad, kva: 500, phases: 3, kv: 0.48, z_percent: 4, x_r: 2, cost: 1}"
    assert [site.bus for site in pick(tmp_path, "candidates.count=1", feeder=weak).sites] == [
        "Mill"
    ]
    picked = pick(tmp_path, "candidates.count=1", f"upgrades.services=[{service}]", feeder=weak)
    assert [site.bus for site in picked.sites] == ["Shop"]
