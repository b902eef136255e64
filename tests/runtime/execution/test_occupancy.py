"""Any occupancy as a user meets it, against OpenDSS driven directly."""

import itertools
import json

import numpy as np
import opendssdirect
import pytest

from grideco.compiler import compile_scenario
from grideco.runtime import execute
from grideco.runtime.checks.occupancy import patterns
from grideco.runtime.checks.occupancy.certificate import UndecidedError
from grideco.runtime.cli.app import run_command_line
from grideco.runtime.execution.advice import UNCERTIFIED
from grideco.runtime.output.report.report import report_page
from grideco.spec import load_scenario
from tests.support.examples import EXAMPLES, SMALL, copy_small

ONE_ON_EACH_PHASE = [f"{name},main,{name},1,30,0,4{k},-100" for k, name in enumerate("ABC")]
ROOMY = ("costs.budget=1e7", "demand.chargers=0")
EXPORTING = """
New Circuit.export bus1=source basekv=12.47 pu=1.03 mvasc3=1e4 mvasc1=1e4
New Line.long bus1=source bus2=main r1=0.5 x1=20 r0=0.5 x0=20 c1=0 c0=0
New Generator.sun bus1=main kv=12.47 kw=1000 pf=1 vminpu=0.5 vmaxpu=1.5
"""


def run(path, *overrides):
    return execute(compile_scenario(load_scenario(path, overrides)))


def plain_opendss(result, shares):
    """Each node's voltage and each bus's negative sequence (pu), with those shares of the plan."""
    engine = opendssdirect.NewContext()
    engine.Basic.AllowChangeDir(False)
    engine.Text.Command(f'Redirect "{result.scenario.feeder.path}"')
    for load in result.view.loads:
        kw, kvar = (shares[load.site] * power for power in (load.kw, load.kvar))
        engine.Text.Command(
            f"New Load.{load.name} phases=1 bus1={load.terminal} kv={load.volts / 1e3} kw={kw} "
            f"kvar={kvar} vminpu=0.1 vlowpu=0.1 vmaxpu=2"
        )
    engine.Text.Command("Set tolerance=1e-10 maxiterations=200")
    engine.Solution.Solve()
    volts = np.array(engine.Circuit.AllBusVolts()).view(complex)
    voltage = volts / abs(volts) * engine.Circuit.AllBusMagPu()
    return voltage, abs(voltage.reshape(-1, 3) @ np.exp(-2j * np.pi / 3 * np.arange(3))) / 3


def at_every_corner(result):
    sites = [each.site for each in result.stations]
    corners = itertools.product((0, 1), repeat=len(sites))
    flows = [plain_opendss(result, dict(zip(sites, corner, strict=True))) for corner in corners]
    return map(np.array, zip(*flows, strict=True))


@pytest.fixture
def town(tmp_path):
    return copy_small(tmp_path, *ONE_ON_EACH_PHASE)


def test_a_plan_for_full_stations_is_called_unsafe_everywhere(town, tmp_path, capsys):
    sets = [word for each in (*ROOMY, "occupancy=full") for word in ("--set", each)]
    assert run_command_line(["run", str(town), *sets, "--out", str(tmp_path)]) == 0
    result = run(town, *ROOMY, "occupancy=full")
    worst = result.occupancy.worst
    assert (result.status, result.occupancy.mode, result.occupancy.holds) == (
        "optimal",
        "full",
        False,
    )
    voltages, _ = at_every_corner(result)
    assert worst.value == pytest.approx(abs(voltages).min(), abs=1e-6) and worst.value < 0.94
    assert worst.value == pytest.approx(abs(plain_opendss(result, worst.shares)[0]).min(), abs=1e-6)
    assert set(worst.in_use) == {site for site, share in worst.shares.items() if share} != {*"ABC"}

    shown, page = capsys.readouterr().out, (tmp_path / "report.html").read_text("utf-8")
    for text in (shown[shown.index("UNSAFE") :], page[: page.index("</header>")]):
        assert f"{worst.value:.4f} pu" in text and "occupancy: any" in text
    assert "UNSAFE" in (tmp_path / "stations.dss").read_text()
    assert "Worst occupancy</" in page.partition('id="worst"')[2].partition("</section>")[0]

    run_command_line(["matrix", str(town), *sets, "--out", str(tmp_path / "matrix")])
    assert ", UNSAFE" in capsys.readouterr().out
    assert "unsafe unless full" in (tmp_path / "matrix" / "index.html").read_text("utf-8")

    check = ["verify", str(town), str(tmp_path / "result.json"), *sets]
    assert run_command_line(check) == 0 and "UNSAFE" in capsys.readouterr().out
    assert run_command_line(check[:-2]) == 1 and worst.message in capsys.readouterr().out


@pytest.mark.parametrize("strategy", ["projected", "s-miblp", "miblp"])
def test_every_strategy_finds_the_safe_plan(town, strategy):
    snapshots = "snapshots=[{name: peak}, {name: noon, load_scale: 0.5, charger_share: 0.8}]"
    result = run(town, *ROOMY, snapshots, f"solver.strategy={strategy}")
    assert (result.status, result.occupancy.holds) == ("optimal", True)
    assert result.chargers == run(town, *ROOMY, snapshots).chargers < 90
    voltages, _ = at_every_corner(result)
    assert abs(voltages).min() >= 0.95 and abs(voltages).max() <= 1.05
    assert result.verification.lowest_voltage.value == pytest.approx(abs(voltages).min(), abs=1e-6)


def test_the_explanation_and_the_diagnosis_follow_the_occupancy(town):
    result = run(town, *ROOMY)
    why, (voltages, _) = result.explanation, at_every_corner(result)
    [floor] = [each for each in why.margins if (each.kind, each.side) == ("voltage", "lower")]
    assert floor.margin == pytest.approx(abs(voltages).min() - 0.95, abs=1e-6) and floor.in_use
    assert all(reason.obstacles[0].in_use for reason in why.stations) and not why.omitted
    assert why.load_growth.obstacle.in_use

    more = f"demand.chargers={result.chargers + 3}"
    diagnosis = run(town, *ROOMY, more).diagnosis
    assert (diagnosis.max_chargers, diagnosis.proven) == (result.chargers, True)
    assert run(town, *ROOMY, more, "occupancy=full").status == "optimal"
    needs = [each for each in diagnosis.remedies[-1].elements if each.rule == "voltage"]
    low, high = min(each.value for each in needs), max(1.05, *(each.value for each in needs))
    wider = f"limits.voltage_min={low - 1e-5}", f"limits.voltage_max={high + 1e-5}"
    assert run(town, *ROOMY, more, *wider).status == "optimal"


@pytest.mark.parametrize("occupancy", ["full", "any"])
@pytest.mark.parametrize(
    ("key", "limit", "rule", "reading"),
    [
        ("voltage_step", 0.01, "voltage_step", "largest_voltage_step"),
        ("angle_shift_deg", 0.8, "angle_shift", "largest_angle_shift"),
        ("voltage_unbalance", 0.016, "voltage_unbalance", "highest_voltage_unbalance"),
    ],
)
def test_a_screening_limit_is_kept_verified_and_named(
    town, tmp_path, occupancy, key, limit, rule, reading
):
    settings = (*ROOMY, f"occupancy={occupancy}", "limits.voltage_min=0.9")
    result = run(town, *settings, f"limits.{key}={limit}")
    voltages, unbalance = at_every_corner(result)
    by_corner = {
        "voltage_step": abs(abs(voltages) - abs(voltages[0])),
        "angle_shift": abs(np.angle(voltages / voltages[0], deg=True)),
        "voltage_unbalance": unbalance,
    }[rule].max(axis=1)
    expected = by_corner.max() if occupancy == "any" else by_corner[-1]
    assert result.status == "optimal" and expected <= limit
    assert getattr(result.verification, reading).value == pytest.approx(expected, rel=1e-4)
    assert rule in {each.kind for each in result.explanation.margins}
    if rule != "voltage_unbalance" or occupancy == "any":
        assert rule in {at.rule for each in result.explanation.stations for at in each.obstacles}
    assert f"{limit:g}" in report_page(result).partition("The rules")[2]

    (tmp_path / "plan.csv").write_text("site,chargers\nA,10\n")
    sets = [word for each in settings for word in ("--set", each)]
    check = [
        "verify",
        str(town),
        str(tmp_path / "plan.csv"),
        *sets,
        "--set",
        "limits.voltage_min=0.8",
    ]
    assert run_command_line(check) == 0
    assert run_command_line([*check, "--set", f"limits.{key}={limit}"]) == 1


def exporting_lot(tmp_path, fewest):
    path = copy_small(tmp_path, f"Lot,main,,{fewest},20,0,44,-100")
    (tmp_path / "small" / "feeder.dss").write_text(EXPORTING)
    charger, limit = "charger={kw: 100, power_factor: 1}", "limits.voltage_max=1.0301"
    return path, (*ROOMY, charger, limit, "candidates.connection=balanced")


def test_a_voltage_that_peaks_between_empty_and_full_limits_the_plan(tmp_path):
    """The chargers first take up the export, which lifts the voltage, and then import."""
    path, settings = exporting_lot(tmp_path, fewest=1)
    safe, full = run(path, *settings), run(path, *settings, "occupancy=full")
    assert (safe.status, safe.chargers, safe.occupancy.holds) == ("optimal", 6, True)
    assert (full.chargers, full.occupancy.holds) == (20, False)
    assert 0.3 < full.occupancy.worst.shares["Lot"] < 0.7 and full.occupancy.worst.value > 1.0301


def test_without_its_certificate_a_plan_is_not_optimal(town, monkeypatch):
    def undecided(*_, **__):
        raise UndecidedError

    monkeypatch.setattr(patterns, "counterexample", undecided)
    result = run(town, *ROOMY)
    assert (result.status, result.gap, result.occupancy.holds) == ("feasible", 0, None)
    assert UNCERTIFIED in result.warnings and "in between" not in " ".join(result.assumptions)
    top = report_page(result).partition("</header>")[0]
    assert "Not certified" in top and "Build" not in top


def test_verify_does_not_pass_a_plan_that_it_could_not_certify(town, tmp_path, capsys):
    (tmp_path / "plan.csv").write_text("site,chargers\nB,4\nC,4\n")
    check = ["verify", str(town), str(tmp_path / "plan.csv")]
    assert run_command_line(check) == 0
    assert run_command_line([*check, "--set", "solver.time_limit_s=1e-9"]) == 1
    assert "not shown to be safe" in capsys.readouterr().out


def test_a_plan_that_fails_only_between_its_corners_is_explained(tmp_path):
    path, settings = exporting_lot(tmp_path, fewest=20)
    empty, refused = run(path, *settings), run(path, *settings, "demand.chargers=20")
    assert (empty.status, empty.chargers, refused.status) == ("optimal", 0, "infeasible")
    assert "'Lot' at 39" in empty.explanation.bottleneck and not refused.diagnosis.omitted
    assert "the voltage may rise to 1.0304" in refused.diagnosis.remedies[-1].message


def test_chargers_that_offset_a_large_generator_are_certified(tmp_path):
    """The loads' reaction at the plan is then nothing like the base case's."""
    path = copy_small(tmp_path, "Lot,main,,1,60,0,44,-100")
    (tmp_path / "small" / "feeder.dss").write_text(EXPORTING.replace("kw=1000", "kw=3400"))
    charger, limit = "charger={kw: 100, power_factor: 1}", "limits.voltage_min=0.9"
    result = run(
        path,
        "version=2",
        *ROOMY,
        charger,
        limit,
        "candidates.connection=balanced",
        "solver.time_limit_s=30",
    )
    assert (result.status, result.chargers, result.occupancy.holds) == ("optimal", 60, True)


def test_verify_tries_a_phase_that_the_scenario_does_not_offer(town, tmp_path, capsys):
    (tmp_path / "plan.csv").write_text("site,phase,chargers\nA,B,30\nC,C,30\n")
    assert run_command_line(["verify", str(town), str(tmp_path / "plan.csv")]) == 1
    shown = capsys.readouterr().out
    assert "is pinned to A" in shown and "in use" in shown


@pytest.mark.parametrize(
    ("override", "words"),
    [
        ("costs.budget=1000", ("No charger fits: the budget stops 3 of 3", "costs.budget would")),
        ("limits.voltage_step=0.0001", ("No charger fits: the voltage step", "voltage_step would")),
        (
            "limits.voltage_step=0.008",
            ("The best plan has only ", ": the voltage step limit", "at bus"),
        ),
    ],
)
def test_few_chargers_get_one_sentence_on_why(tmp_path, capsys, override, words):
    sets = ["--set", "demand.chargers=0", "--set", override]
    assert run_command_line(["run", str(SMALL), *sets, "--out", str(tmp_path)]) == 0
    sentence = json.loads((tmp_path / "result.json").read_text())["explanation"]["bottleneck"]
    assert all(each in sentence for each in words) and ". " not in sentence
    assert sentence in " ".join(capsys.readouterr().out.split())
    assert words[0] in (tmp_path / "report.html").read_text("utf-8").partition("</header>")[0]


def test_a_plan_of_many_chargers_gets_none():
    assert run(SMALL).explanation.bottleneck is None


def test_the_residential_example_for_full_stations_fails_with_one_empty():
    result = run(EXAMPLES / "residential.yaml", "occupancy=full")
    worst = result.occupancy.worst
    assert (result.chargers, worst.element, worst.in_use) == (200, "b72", ("Site_1", "Site_6"))
    assert worst.value == pytest.approx(0.9217, abs=5e-5)


@pytest.mark.parametrize(
    ("name", "chargers"),
    [
        ("residential-single-phase-uniform", 134),
        ("residential-single-phase-grid-impact", 134),
        ("residential-balanced-uniform", 179),
        ("downtown-single-phase-uniform", 111),
    ],
)
def test_the_papers_feeders(shared, name, chargers):
    result = run(shared / "cases" / f"{name}.yaml", "occupancy=any", "demand.chargers=0")
    assert (result.status, result.chargers, result.occupancy.holds) == ("optimal", chargers, True)
