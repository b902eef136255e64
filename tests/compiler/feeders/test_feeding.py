"""The elements that feed a connection, against an enumeration of paths."""

from hypothesis import given, settings
from hypothesis import strategies as st

from grideco.compiler.feeders.feeding import Feeding
from grideco.compiler.feeders.primaries import Primaries
from grideco.compiler.feeders.services import Service, with_services
from grideco.spec.scenario.upgrades import ServiceSpec
from tests.compiler.feeders.opendss.circuits import load

BUSES = ("Head", "Mid", "b2", "b3", "b4", "b5")
SPANS = st.tuples(
    st.permutations(BUSES).map(lambda buses: buses[:2]),
    st.sampled_from(["123", "123", "12", "23", "1", "2"]),
    st.sampled_from(["", "", "", "1", "2"]),  # the phase that is open
)


def on_paths(wires, sources, bus, phase):
    """The names of the wires on each path from a source that has no bus twice."""
    found = set()

    def walk(buses, names):
        if buses[-1] == bus:
            found.update(names)
            return
        for name, ends, closed in wires:
            for near, far in (ends, ends[::-1]):
                if phase in closed and near == buses[-1] and far not in buses:
                    walk([*buses, far], [*names, name])

    for source in sources:
        walk([source], [])
    return found


@settings(max_examples=30, deadline=None, derandomize=True)
@given(spans=st.lists(SPANS, min_size=4, max_size=8), has_second_source=st.booleans())
def test_meshes_open_phases_and_two_sources(tmp_path_factory, spans, has_second_source):
    wires, text = [("Trunk", BUSES[:2], "123")], []
    for at, (ends, phases, opened) in enumerate(spans):
        near, far = (".".join([bus, *phases]) for bus in ends)
        text.append(f"New Line.L{at} bus1={near} bus2={far} phases={len(phases)} length=0.1")
        if opened and opened in phases:
            text.append(f"Open Line.L{at} 1 {phases.index(opened) + 1}")
        wires.append((f"L{at}", ends, set(phases) - {opened}))
    text += ["New Vsource.Other bus1=b5 basekv=12.47 pu=1.02"] * has_second_source
    feeder = load(tmp_path_factory.mktemp("mesh"), "\n".join(text))
    feeding, sources = Feeding(feeder), ["Head", *["b5"] * has_second_source]
    for bus in feeder.buses.values():
        for each in bus.connections:
            expected = on_paths(wires, sources, bus.name, each.terminal.split(".")[1])
            assert set(feeding.elements(each)) == {("line", name) for name in expected}


BANKS = """
New Transformer.RegA phases=1 buses=[Mid.1 Out.1] kvs=[7.2 7.2] kvas=[2000 2000] xhl=0.1
New Transformer.RegB like=RegA buses=[Mid.2 Out.2]
New Transformer.RegC like=RegA buses=[Mid.3 Out.3]
New Reactor.Choke bus1=Out bus2=Far r=0.01 x=0.1
New Line.Spur bus1=Far bus2=End switch=yes
New Transformer.Pad buses=[End Shop] conns=[delta wye] kvs=[12.47 0.48] kvas=[300 300]
New Transformer.Twin like=Pad buses=[End Shop]
New Transformer.Pole phases=1 windings=3 buses=[Far.2 Home.1.0 Home.0.2] kvs=[7.2 0.12 0.12]
New Line.Drop bus1=Home.1.2 bus2=Meter.1.2 phases=2 length=0.01 normamps=100
"""


def test_only_the_units_on_a_stations_phases_feed_it(tmp_path):
    feeder = load(tmp_path, BANKS)
    feeding = Feeding(feeder)

    def names(bus, *phases):
        chosen = [each for each in feeder.buses[bus].connections if each.phase in phases]
        return [name for _, name in feeding.elements(*chosen)]

    assert names("head", "A") == []
    assert names("far", "A") == ["RegA", "Trunk"]  # and not by way of the delta beyond it
    assert names("far", "A", "C") == ["RegA", "RegC", "Trunk"]
    assert names("meter", "B") == ["Drop", "Pole", "RegB", "Trunk"]
    assert names("shop", "A") == ["Pad", "Twin", "Spur", "RegA", "RegC", "Trunk"]
    labels = {(each.kind, each.element) for each in feeder.lines.labels + feeder.windings.labels}
    assert set(feeding.elements(*feeder.buses["meter"].connections)[:2]) <= labels


def test_a_station_behind_a_new_service(tmp_path):
    feeder = load(tmp_path, BANKS)
    spec = ServiceSpec(name="pole", kva=50, phases=1, kv=0.24, z_percent=2, x_r=1, cost=1)
    *_, on_c = Primaries(feeder).fittings(feeder.buses["end"], spec)
    service = Service("New", "new", spec, *on_c)
    expected = ("transformer", "New"), ("line", "Spur"), ("transformer", "RegC"), ("line", "Trunk")
    for each in (feeder, with_services(feeder, [service])):
        assert Feeding(each).elements(*service.connections, service=service) == expected
