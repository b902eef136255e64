"""A BusCoords file means the same in a feeder's script and as candidates.coordinates."""

import pytest

from grideco.compiler.feeders.opendss.script.coordinates import read_coordinates
from grideco.compiler.inputs.sites.locations import read_bus_places
from tests.spec.helpers import assert_one_fault, faults_of, write


@pytest.mark.parametrize(
    "text",
    [
        "A, 1.5, 2\nb, 3, -4\n",
        "! x; y\nA\t1.5  2 // pole; 7\n,,\nb,3,-4,, ! moved; twice\n",
        "A;1,5;2\nb;3;-4\n",
        '"A","1.5","2"\n/* c, 0, 0 */\n"b",3,−4\n',
        '"A, 1.5, 2"\n"b, 3, -4"\n',
    ],
)
def test_both_readers_agree(tmp_path, text):
    places = read_bus_places(write(tmp_path / "xy.dat", text), "m")
    expected = {"a": (1.5, 2), "b": (3, -4)}
    assert {bus: (place.x, place.y) for bus, place in places.items()} == expected
    assert read_coordinates(text) == (expected, [])


def test_a_line_that_is_cut_short_is_named(tmp_path):
    path = write(tmp_path / "xy.dat", "a, 1, 2\nb, 3\n")
    assert_one_fault(faults_of(read_bus_places, path, "m"), "not a bus, its x and its y", 2)
