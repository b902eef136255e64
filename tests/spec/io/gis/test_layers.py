import json
import sqlite3
import threading
from contextlib import closing
from http.server import BaseHTTPRequestHandler, HTTPServer

import pyproj
import pytest
import shapely

from grideco.spec.io.crs import crs_text, to_degrees
from grideco.spec.scenario.siting import CandidatesSpec
from grideco.spec.sites.table import read_candidates
from tests.spec.helpers import assert_one_fault, write
from tests.support.layers import projected, write_geojson, write_layer, zipped

NORTH = "EPSG:2285"  # Washington North, in US survey feet
SHAPES = [
    shapely.box(-122.331, 47.62, -122.33, 47.621),
    shapely.box(-122.34, 47.6, -122.339, 47.602),
]
COLUMNS = {"name": ["Café lot", "Mill"], "parking_spaces": [30, 8], "site_cost": [1234.5, 0.0]}
EXPECTED = [("Café lot", 30, 1234.5, -122.3305, 47.6205), ("Mill", 8, 0, -122.3395, 47.601)]
KML = '<kml xmlns="http://www.opengis.net/kml/2.2"><Document>{}</Document></kml>'
POINT = "<Point><coordinates>-122.33, 47.62,0</coordinates></Point>"


def read(path, feeder_crs=None, types=(), **keys):
    return read_candidates(CandidatesSpec(path=path, **keys), feeder_crs, types=types)


def essence(table):
    assert not table.faults
    return [(s.name, s.maximum, s.cost, round(s.lon, 6), round(s.lat, 6)) for s in table.sites]


def lots(folder, suffix=".shp", crs=NORTH, **options):
    return write_layer(folder / f"lots{suffix}", SHAPES, COLUMNS, crs, **options)


# EPSG:4269 puts latitude first, and EPSG:3857's metres are not true ones.
@pytest.mark.parametrize("crs", ["EPSG:4326", "EPSG:4269", NORTH, "EPSG:3857", "EPSG:26910"])
@pytest.mark.parametrize("suffix", [".geojson", ".gpkg", ".shp"])
def test_every_format_in_every_system_gives_the_same_sites(tmp_path, suffix, crs):
    table = read(lots(tmp_path, suffix, crs))
    assert essence(table) == EXPECTED and not table.warnings


def test_archives_and_any_part_of_a_shapefile(tmp_path):
    path = lots(tmp_path)
    assert essence(read(zipped(tmp_path / "a.zip", tmp_path.glob("lots.*")))) == EXPECTED
    assert essence(read(path.with_suffix(".dbf"))) == EXPECTED
    for part in tmp_path.glob("lots.*"):
        part.rename(part.with_suffix(part.suffix.upper()))
    assert essence(read(path.with_suffix(".SHP"))) == EXPECTED
    kml = lots(tmp_path, ".kml", "EPSG:4326")
    assert essence(read(kml)) == essence(read(zipped(tmp_path / "a.kmz", [kml]))) == EXPECTED


def test_a_system_whose_first_axis_points_north(tmp_path):
    path = write_layer(
        tmp_path / "a.gpkg", [shapely.Point(13.4, 52.5)], {"name": ["a"]}, "EPSG:3035"
    )
    assert essence(read(path))[0][3:] == (13.4, 52.5)


@pytest.mark.parametrize(
    ("heading", "scale"), [("POINT_X,POINT_Y", 1), ("x_ft,y_ft", 1), ("x_m,y_m", 1200 / 3937)]
)
def test_a_table_is_in_the_feeders_system_to_the_survey_foot(tmp_path, heading, scale):
    at = projected(shapely.Point(-122.33, 47.62), NORTH)
    path = write(tmp_path / "a.csv", f"name,{heading}\na,{at.x * scale},{at.y * scale}\n")
    for table in (read(path, NORTH), read(path, "EPSG:26910", crs="2285")):
        (site,) = table.sites
        assert (site.lon, site.lat) == pytest.approx((-122.33, 47.62), abs=1e-8, rel=0)
        assert site.written_xy == pytest.approx((at.x, at.y), abs=1e-5, rel=0)


@pytest.mark.parametrize(("prefix", "crs"), [("", None), ("", NORTH), ("SRID=2285;", NORTH)])
def test_well_known_text(tmp_path, prefix, crs):
    rows = zip(*COLUMNS.values(), (projected(at, crs or 4326) for at in SHAPES), strict=True)
    text = "".join(f'{name},{most},{cost},"{prefix}{at.wkt}"\n' for name, most, cost, at in rows)
    path = write(tmp_path / "a.csv", "name,stalls,cost,the_geom\n" + text)
    assert essence(read(path, None if prefix else crs)) == EXPECTED


def test_a_lots_point_lies_inside_it(tmp_path):
    ring = shapely.box(10, 50, 10.003, 50.003) - shapely.box(10.001, 50.001, 10.002, 50.002)
    pair = shapely.box(10, 50, 10.001, 50.001) | shapely.box(10.004, 50, 10.005, 50.001)
    tangled = shapely.Polygon([(10, 50), (10.001, 50.001), (10.001, 50), (10, 50.002)])
    shapes = [ring, pair, tangled]
    sites = read(write_geojson(tmp_path / "a.geojson", *(({}, at) for at in shapes))).sites
    assert [site.name for site in sites] == ["lot 1", "lot 2", "lot 3"]
    for site, shape in zip(sites, shapes, strict=True):
        assert shapely.make_valid(shape).contains(shapely.Point(site.lon, site.lat))


def test_the_parts_that_a_shapefile_may_lack(tmp_path):
    path = lots(tmp_path)
    path.with_suffix(".shx").unlink()
    assert essence(read(path)) == EXPECTED and not path.with_suffix(".shx").exists()
    path.with_suffix(".prj").unlink()
    assert_one_fault(read(path).faults, "states no coordinate system")
    assert essence(table := read(path, NORTH)) == EXPECTED and NORTH in table.warnings[0]
    assert_one_fault(read(path, "EPSG:27700").faults, "cannot be in EPSG:27700")
    write(path, path.read_bytes()[:-20])
    assert_one_fault(read(path, NORTH).faults, "cut short")
    path.with_suffix(".dbf").unlink()
    assert_one_fault(read(path).faults, "no lots.dbf")


@pytest.mark.parametrize("has_cpg", [True, False])
@pytest.mark.parametrize("encoding", ["UTF-8", "cp1252"])
def test_a_shapefiles_encoding(tmp_path, encoding, has_cpg):
    path = lots(tmp_path, encoding=encoding)
    if not has_cpg:
        path.with_suffix(".cpg").unlink()
    assert essence(table := read(path)) == EXPECTED
    assert bool(table.warnings) == (encoding == "cp1252" and not has_cpg)


@pytest.mark.parametrize(
    ("code_page", "encoding", "name", "warning"),
    [
        *((page, "utf-8", "Café", "") for page in ("65001", "CP65001", "\ufeffutf 8\r\n", "")),
        *((page, "cp1251", "Кафе", "") for page in ("ANSI 1251", "windows-1251", "1251")),
        *((page, "iso8859-2", "Łódź", "") for page in ("88592", "ISO 8859-2", "28592")),
        ("OEM 850", "cp850", "Café", ""),
        ("1252", "cp1252", "5 € lot", ""),
        ("20866", "koi8-r", "Кафе", ""),
        ("SJIS", "shift-jis", "駐車場", ""),
        ("System", "cp1252", "Café", "unknown code page 'System'"),
        ("UTF-8", "cp1252", "Café", "not valid utf-8"),
    ],
)
def test_the_ways_to_name_a_code_page(tmp_path, code_page, encoding, name, warning):
    path, blank = tmp_path / "lots.shp", b"?" * 12
    columns = {"name": [blank.decode()], "max": [4], "cost": [1]}
    write_layer(path, [shapely.Point(-122.3, 47.6)], columns)
    records = path.with_suffix(".dbf")
    write(records, records.read_bytes().replace(blank, name.encode(encoding).ljust(12)))
    write(path.with_suffix(".cpg"), code_page)
    table = read(path)
    assert table.sites[0].name == ("Caf\ufffd" if "not valid" in warning else name)
    assert warning in table.warnings[0] if warning else not table.warnings


def test_files_that_are_not_in_utf_8(tmp_path):
    system = lots(tmp_path).with_suffix(".prj")
    write(system, b"\xef\xbb\xbf" + system.read_bytes().replace(b"Washington", b"W\xe4shington"))
    assert essence(read(system)) == EXPECTED
    for path in (lots(tmp_path, ".geojson"), lots(tmp_path, ".kml", "EPSG:4326")):
        table = read(write(path, path.read_text("utf-8").encode("cp1252")))
        assert essence(table) == EXPECTED and "Windows-1252" in table.warnings[0]


def test_a_cut_name_is_read_unless_it_could_be_either_of_two(tmp_path):
    columns = {"StationName": ["a"], "MaxParkCapacity": [9], "existing_level2": [2]}
    path = write_layer(tmp_path / "a.shp", SHAPES[:1], columns)
    (site,) = read(path, types=["level2", "fast"]).sites
    assert (site.name, site.maximum, site.existing) == ("a", 9, (("level2", 2),))
    assert_one_fault(read(path, types=["level2", "level3"]).faults, "may stand for")
    path = write_layer(tmp_path / "b.shp", SHAPES[:1], {"CensusBlockID": ["7"]})
    assert_one_fault(read(path).faults, "may stand for")
    (site,) = read(path, columns={"block": "CensusBloc"}).sites
    assert (site.block, site.block_demand) == ("7", None)


def test_of_several_layers_none_is_guessed(tmp_path):
    package = lots(tmp_path, ".gpkg", layer="lots")
    write_layer(package, SHAPES[:1], {"name": ["x"]}, layer="roads")
    write_layer(tmp_path / "roads.shp", SHAPES[:1], {"name": ["x"]})
    archive = zipped(tmp_path / "a.zip", [*lots(tmp_path).parent.glob("*s.[sdpc]??")])
    for path in (package, archive):
        assert_one_fault(read(path).faults, "Name one in candidates.layer")
        assert_one_fault(read(path, layer="lost").faults, "Did you mean 'lots'")
        assert essence(read(path, layer="Lots")) == EXPECTED


def test_kml_attributes_and_folders(tmp_path):
    data = '<ExtendedData><Data name="spaces"><value>7</value></Data></ExtendedData>'
    table = "<table><tr><td>Spaces</td>\n<td>9</td></tr></table>".replace("Spaces", "spaces")
    first = f"<Placemark xsi:odd='1'><name>A &amp; B</name>{data}{POINT}</Placemark>"
    second = f"<Placemark><description><![CDATA[{table}]]></description>{POINT}</Placemark>"
    folders = f"<Folder><name>one</name>{first}</Folder><Folder><name>two</name>{second}</Folder>"
    path = write(tmp_path / "a.kml", KML.format(folders + "<Placemark><name>C</name></Placemark>"))
    found = [(site.name, site.maximum, site.lat) for site in read(path).sites]
    assert found == [("A & B", 7, 47.62), ("lot 2", 9, 47.62), ("C", 20, None)]
    assert [site.maximum for site in read(path, layer="two").sites] == [9]
    assert_one_fault(read(write(path, KML.format("\n<Placemark>"))).faults, "not KML", 2)


def test_a_fault_names_its_feature(tmp_path):
    features = [({"name": "a", "spaces": 4}, SHAPES[0]), ({"spaces": "many"}, SHAPES[1])]
    (fault,) = read(path := write_geojson(tmp_path / "a.geojson", *features)).faults
    assert str(fault).startswith(f"{path}: feature 2: column 'spaces': 'many' is not a number")
    swapped = write_geojson(path, ({}, shapely.Point(47.6, -122.3)))
    assert_one_fault(read(swapped).faults, "swapped")


def test_headings_of_ones_own(tmp_path):
    path = write_geojson(tmp_path / "a.json", ({"NUM_SPC": 4, "cost": 2.5}, SHAPES[0]))
    table = read(path, columns={"max": "num spc", "cost": None}, site_cost=7)
    assert [(site.maximum, site.cost) for site in table.sites] == [(4, 7)]
    assert_one_fault(read(path, columns={"max": "NUM_SP"}).faults, "Did you mean 'NUM_SPC'")


def test_places_that_a_table_of_buses_has_no_use_for_do_not_stop_it(tmp_path):
    table = read(write(tmp_path / "a.csv", "bus,max,cost,POINT_X,POINT_Y\nn,1,1,1271170,230750\n"))
    assert len(table.sites) == 1 and not table.faults and "no place is read" in table.warnings[0]


@pytest.fixture
def server(monkeypatch):
    """A local server's address, and the requests that it got."""
    requests = []

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            requests.append(self.path)
            self.send_error(404)

        do_HEAD = do_GET

    for name in ("no_proxy", "NO_PROXY"):
        monkeypatch.setenv(name, "*")
    with HTTPServer(("127.0.0.1", 0), Handler) as mock:
        threading.Thread(target=mock.serve_forever, args=(0.01,), daemon=True).start()
        yield f"http://127.0.0.1:{mock.server_port}/x", requests
        mock.shutdown()


def test_no_file_leads_to_another_or_to_the_network(tmp_path, server):
    (url, requests), other = server, lots(tmp_path, ".gpkg")
    vrt = f'<OGRVRTDataSource><OGRVRTLayer name="lots"><SrcDataSource>{other}</SrcDataSource>'
    vrt += "</OGRVRTLayer></OGRVRTDataSource>"
    for suffix in (".vrt", ".geojson", ".kml", ".gpkg", ".dbf", ".shp", ".zip"):
        assert read(write(tmp_path / f"a{suffix}", vrt)).faults
    disguised = write_geojson(tmp_path / "b.geojson", ({"name": vrt.replace('"', "'")}, SHAPES[0]))
    assert len(read(disguised).sites) == 1

    link = {"type": "link", "properties": {"href": url, "type": "proj4"}}
    linked = write_geojson(tmp_path / "c.geojson", ({}, SHAPES[0]), crs=link)
    assert_one_fault(read(linked).faults, "'crs'")
    point = {"type": "Point", "coordinates": [1, 2], "CRS": link}
    assert_one_fault(read(write(linked, json.dumps(point))).faults, "'crs'")

    links = f"<NetworkLink><Link><href>{url}</href></Link></NetworkLink>"
    mark = f"<Placemark><styleUrl>{url}#s</styleUrl>{POINT}</Placemark>"
    kml = tmp_path / "d.kml"
    assert "not followed" in read(write(kml, KML.format(links + mark))).warnings[0]
    entity = f'<!DOCTYPE kml [<!ENTITY e SYSTEM "{url}">]>' + KML.format("&e;" + mark)
    assert_one_fault(read(write(kml, entity)).faults, "entities")
    with pytest.raises(ValueError, match="never opened"):
        crs_text(f"+proj=longlat +ellps=clrk66 +nadgrids={url}")
    assert not requests


def test_a_geopackages_views_and_virtual_tables_are_never_run(tmp_path):
    path = lots(tmp_path, ".gpkg")
    with closing(sqlite3.connect(path, isolation_level=None)) as database:
        database.execute("CREATE VIEW some AS SELECT * FROM lots")
        columns = "(table_name, data_type) VALUES ('some', 'features')"
        database.execute(f"INSERT INTO gpkg_contents {columns}")
        assert essence(read(path, layer="lots")) == EXPECTED
        assert_one_fault(read(path, layer="some").faults, "is a view")
        database.execute("CREATE VIRTUAL TABLE words USING fts5(word)")
        assert_one_fault(read(path, layer="lots").faults, "'words' is virtual")


def test_datum_grids_are_not_downloaded_even_where_proj_may(monkeypatch):
    make = pyproj.Transformer.from_crs

    def offline_only(*systems, **options):
        assert not pyproj.network.is_network_enabled()
        return make(*systems, **options)

    monkeypatch.setattr(pyproj.Transformer, "from_crs", offline_only)
    pyproj.network.set_network_enabled(True)
    try:
        ((lon, lat),) = to_degrees("EPSG:4267", [(-100, 44)])  # NAD27
        assert pyproj.network.is_network_enabled()
    finally:
        pyproj.network.set_network_enabled(None)
    assert 1e-4 < abs(lon + 100) < 1e-3 and lat == pytest.approx(44, abs=1e-3)


def test_real_layers_of_lots(shared):
    garages = read(shared / "data/gis/parking_lots.geojson")
    assert not garages.faults and len(garages.sites) == 21 and garages.sites[0].name == "Garage V"
    trails = read(shared / "data/gis/parking.kml")
    assert not trails.faults and len({site.name for site in trails.sites}) == 32
    assert trails.sites[3].maximum == 25  # from OpenStreetMap's packed tags
    for site in (*garages.sites, *trails.sites):
        assert site.outline is None or site.outline.contains(shapely.Point(site.lon, site.lat))


def test_a_geojson_with_heights_in_a_compound_system(tmp_path):
    assert essence(read(lots(tmp_path, ".geojson", f"{NORTH}+6360"))) == EXPECTED


def test_degrees_are_never_read_as_a_planes_feet(tmp_path):
    text = "name,X,Y\na,-122.33,47.62\nb,-122.34,47.62\nSpokane,-117.4,47.66\n"
    table = read(write(tmp_path / "lots.csv", text), NORTH)
    assert [site.lon for site in table.sites] == [-122.33, -122.34, -117.4]
    path = lots(tmp_path, crs="EPSG:4326")
    write(path.with_suffix(".prj"), pyproj.CRS(NORTH).to_wkt("WKT1_ESRI"))
    assert_one_fault(read(path).faults, "look like longitude and latitude")


def test_lots_go_by_their_names_and_one_with_no_spaces_is_named(tmp_path):
    cells = [
        {"id": 7, "FACILITY_NAME": "Mill", "spaces": 0, "cost": 1, "osm_id": 5},
        {"id": 8, "FACILITY_NAME": None, "spaces": 2, "cost": 1, "osm_id": 6},
    ]
    table = read(write_geojson(tmp_path / "lots.geojson", *zip(cells, SHAPES, strict=True)))
    assert [site.name for site in table.sites] == ["Mill", "lot 8"]
    assert table.warnings[-1] == "These sites have 0 spaces, and stay closed: Mill."


def test_a_lot_called_total_is_no_row_of_totals(tmp_path):
    text = "name,spaces,lat,lon\nTotal,3,47.62,-122.33\nTotal,3,,\nMill,4,47.62,-122.34\n"
    text += "Total,7,95.24,-244.67\n"
    table = read(write(tmp_path / "lots.csv", text))
    assert [(site.name, site.maximum) for site in table.sites] == [("Total", 3), ("Mill", 4)]


def test_wkt_places_the_lots_where_lat_and_lon_have_gaps(tmp_path):
    text = "the_geom,lat,lon\nPOINT (-122.33 47.62),47.62,-122.33\nPOINT (-122.33 47.63),,\n"
    assert [site.lat for site in read(write(tmp_path / "lots.csv", text)).sites] == [47.62, 47.63]


def test_feet_beside_metres_must_agree(tmp_path):
    text = "bus,max,cost,x_m,y_m,x_ft,y_ft\nn,1,1,30.48,60.96,100,200\n"
    table = read(write(tmp_path / "lots.csv", text))
    assert not table.faults and table.sites[0].written_xy == (100, 200)
    moved = read(write(tmp_path / "lots.csv", text.replace("30.48", "90")))
    assert "'x_m', 'x_ft' mean the same thing but differ" in moved.faults[0].cause


def test_messages_about_places_say_what_is_there_and_what_is_wanted(tmp_path):
    path = write(tmp_path / "lots.csv", "name,lat,lon\na,47.62,-122.33\nb,not found,-122.3\n")
    assert_one_fault(read(path).faults, "'not found' is not a number", 3)
    assert "lat and lon" in read(write(path, "name,spaces,cost\na,1,1\n")).faults[0].remedy
