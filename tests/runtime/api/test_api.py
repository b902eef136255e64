"""What a program or a notebook gets."""

import html
import json
import re
import subprocess
import sys

import numpy as np
import opendssdirect
import pytest

from grideco.compiler import compile_scenario
from grideco.runtime import Result, connect, execute, map_capacity, power_flow, verify
from grideco.runtime.cli.app import run_command_line
from grideco.spec import InputError, load_scenario
from tests.runtime.output.report.support import HOSTILE_NAMES, hostile_scenario
from tests.support.examples import EXAMPLES, SMALL

HIGHWAY = EXAMPLES / "highway.yaml"
TABLES = ("stations", "replacements", "upgrades", "buses", "lines", "transformers", "limits")


@pytest.fixture(scope="module")
def highway():
    return execute(HIGHWAY)


def test_a_scenario_its_path_and_its_plan_give_one_answer(tmp_path):
    scenario = load_scenario(SMALL)
    (tmp_path / "plan.json").write_text(compile_scenario(scenario).model_dump_json())
    sources = scenario, str(SMALL), compile_scenario(scenario), tmp_path / "plan.json"
    assert {execute(each).chargers for each in sources} == {11}
    with pytest.raises(InputError, match="grideco init"):
        execute(EXAMPLES / "small" / "feeder.dss")


@pytest.mark.parametrize(
    ("given", "typed"),
    [
        ({"costs.budget": 5e5}, "costs.budget=500000"),
        ({"costs": {"budget": np.int64(500_000)}}, "costs.budget=500000"),
        ({"limits.line_loading": None}, "limits.line_loading=null"),
        ({"name": 'a: "b" # Café = 1'}, """name='a: "b" # Café = 1'"""),
        ({"candidates.require": ("School",)}, "candidates.require=[School]"),
        ({"feeder.path": EXAMPLES / "highway" / "feeder.dss"}, "feeder.path=highway/feeder.dss"),
        (
            {"snapshots": [{"name": "x", "load_scale": 0.5}]},
            "snapshots=[{name: x, load_scale: .5}]",
        ),
        ("costs.budget=1", "costs.budget=1"),
    ],
)
def test_overrides_in_a_dict_mean_what_they_do_as_text(given, typed):
    changed = load_scenario(SMALL, given).model_dump()
    assert (
        changed == load_scenario(SMALL, [typed]).model_dump() != load_scenario(SMALL).model_dump()
    )


def test_a_wrong_key_in_a_dict_is_named():
    with pytest.raises(InputError, match=r"(?s)costs\.budgt.*budget"):
        load_scenario(SMALL, {"costs.budgt": 1})


def test_the_tables_are_those_of_opendss_with_the_plan_built(highway, tmp_path):
    highway.write(tmp_path)
    dss = opendssdirect.NewContext()
    dss.Text.Command(f'Redirect "{EXAMPLES / "highway" / "feeder.dss"}"')
    dss.Text.Commands([f'Redirect "{tmp_path / "stations.dss"}"', "Set tolerance=1e-9", "Solve"])
    lines = highway.table("lines").dropna(subset="rating_amps")
    assert len(lines) >= 3
    for line in lines.itertuples():
        dss.Circuit.SetActiveElement(f"Line.{line.name}")
        amps = max(dss.CktElement.CurrentsMagAng()[::2][: dss.CktElement.NumConductors()])
        assert line.rating_amps == dss.CktElement.NormalAmps()
        assert (
            line.loading * line.rating_amps,
            line.rating_amps - line.spare_amps,
        ) == pytest.approx((amps, amps), abs=0.06)
    buses = highway.table("buses").set_index("bus")
    dss.Circuit.SetActiveBus("exit")
    assert buses.voltage_min["exit"] == pytest.approx(min(dss.Bus.puVmagAngle()[::2]), abs=2e-5)
    assert buses.voltage_min.idxmin() == "pad-1000 at Highway stop"
    assert buses.voltage_min.min() == pytest.approx(0.9525, abs=1e-4)
    units = highway.table("transformers").set_index("name")
    assert units.rating_kva["pad-1000 at Highway stop"] == 1000
    assert highway.table("upgrades").cost.sum() == 18_000 + 4_000 + 28_900
    assert highway.table("stations").chargers.sum() == highway.chargers


@pytest.mark.parametrize("overrides", [{}, {"demand.chargers": 12}, {"solver.time_limit_s": 1e-9}])
def test_every_result_has_every_table_a_short_text_and_a_page(tmp_path, overrides):
    result = execute(load_scenario(hostile_scenario(tmp_path), overrides | {"name": "x" * 150}))
    assert all(len(result.table(name).columns) >= 4 for name in TABLES)
    assert str(result) == repr(result) and len(repr(result)) < 2000
    assert result.status in repr(result)
    [page] = re.fullmatch(r'<iframe [^>]*srcdoc="([^"]*)"></iframe>', result._repr_html_()).groups()
    assert "<svg" in page and HOSTILE_NAMES[0] not in html.unescape(page)
    with pytest.raises(ValueError, match="the tables are stations, "):
        result.table("station")


def test_writing_gives_the_commands_files_and_spares_an_edit(highway, tmp_path):
    assert run_command_line(["run", str(HIGHWAY), "--out", str(tmp_path / "run")]) == 0
    written = highway.write(str(tmp_path / "api"))
    assert {path.name for path in written} == {
        path.name for path in (tmp_path / "run").glob("[!.]*")
    }
    for path in (each for each in written if each.suffix not in (".json", ".html")):
        assert path.read_bytes() == (tmp_path / "run" / path.name).read_bytes()
    (tmp_path / "api" / "feeder.geojson").write_text("mine")
    with pytest.raises(InputError, match="was edited"):
        highway.write(tmp_path / "api")
    assert highway.write(tmp_path / "api", force=True) == written


def test_a_released_result_has_tables_and_layers_too(request, tmp_path):
    for path in request.config.rootpath.glob("tests/released/*/optimal.json"):
        result = Result.model_validate_json(path.read_bytes())
        assert result.table("lines").rating_amps.isna().all() and len(result.table("buses"))
        assert "feeder.geojson" in [each.name for each in result.write(tmp_path / path.parent.name)]


def test_a_plan_is_verified_from_a_result_a_table_or_a_file(highway, tmp_path):
    highway.write(tmp_path)
    stations = highway.table("stations")
    for plan in (highway, stations, stations.set_index("site"), tmp_path / "stations.csv"):
        verdict = verify(HIGHWAY, plan)
        assert verdict and verdict.cost == 636_900 and repr(verdict) == "The plan passes."
    bare = stations.drop(columns="projects")
    verdict = verify(highway.scenario, bare)
    assert not verdict.passed and {each.rule for each in verdict.violations} == {"voltage"}
    assert verify(HIGHWAY, bare, projects="capacitor at the exit")
    assert verify(SMALL, {"Market": 5}).violations[0].rule == "demand"
    with pytest.raises(InputError, match=r"the table:2: .*'Libary'"):
        verify(HIGHWAY, stations.replace({"Library": "Libary"}))


def test_the_power_flow_is_the_commands(tmp_path, capsys):
    feeder = EXAMPLES / "highway" / "feeder.dss"
    assert run_command_line(["powerflow", str(feeder), "--out", str(tmp_path / "v.csv")]) == 0
    flow = power_flow(feeder)
    assert capsys.readouterr().out.startswith(repr(flow))
    pu = np.genfromtxt(tmp_path / "v.csv", delimiter=",", names=True)["pu"]
    assert flow.table("buses").pu.tolist() == pu.tolist()
    heavier = power_flow(load_scenario(HIGHWAY, {"feeder.load_scale": 1.5}))
    assert heavier.table("lines").loading.max() > 1.3 * flow.table("lines").loading.max()


def test_a_capacity_map_and_a_request_have_tables_pages_and_files(tmp_path):
    found, answer = map_capacity(HIGHWAY), connect(HIGHWAY, "exit", 900, overrides={"name": "ask"})
    buses, lines = found.table("buses").set_index("bus"), found.table("lines").set_index("name")
    assert lines.capacity_kw["spur"] == buses.kw["exit"] == pytest.approx(answer.firm_kw, rel=0.01)
    assert answer.table("steps").cost.tolist() == [each.cost for each in answer.steps]
    for each in (found, answer):
        assert len(repr(each)) < 600 and "<svg" in each._repr_html_()
        assert all(path.is_file() for path in each.write(tmp_path))
    points = json.loads((tmp_path / "connection.geojson").read_text())["features"]
    assert {each["properties"]["kind"] for each in points} == {"request", "limit", "project"}
    assert all(-100.1 < each["geometry"]["coordinates"][0] < -99.8 for each in points)


def test_the_command_loads_no_pandas_even_for_a_layer(tmp_path):
    program = (
        "import atexit, sys; from grideco.runtime.cli import main;"
        "atexit.register(lambda: print(sorted({'pandas', 'pyogrio'} & set(sys.modules)))); main()"
    )
    words = "run", EXAMPLES / "lots.yaml", "--out", tmp_path
    printed = subprocess.check_output([sys.executable, "-c", program, *words], text=True)
    assert printed.splitlines()[-1] == "['pyogrio']"
