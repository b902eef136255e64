"""A kind of limit that is only declared is searched, verified, explained and shown."""

from dataclasses import replace

import numpy as np
import opendssdirect
import pytest
from scipy import sparse

from grideco.compiler import compile_scenario
from grideco.compiler.feeders.opendss.engine.ammeters import Loadings
from grideco.compiler.model.limits.kinds import KINDS, OF_RATING, LimitKind
from grideco.compiler.network.monitored import Quantities, Quantity
from grideco.compiler.study.build import build_problem
from grideco.runtime import execute
from grideco.runtime.checks.verification.verify import verify_plan
from grideco.runtime.cli.why import stopped_by
from grideco.runtime.output.report.report import report_page
from grideco.runtime.result.verification import Violation
from grideco.spec import load_scenario
from grideco.spec.scenario.grid import LimitsSpec
from tests.runtime.checks.hours.support import as_profile

AMPS, LIMIT = 100, 0.035
FEEDER = f"""
New Circuit.town bus1=source basekv=12.47 mvasc3=1e4 mvasc1=1e4
New Line.main bus1=source bus2=end r1=0.3 x1=0.6 r0=0.9 x0=1.8 c1=0 c0=0 normamps={AMPS}
New Load.homes bus1=end kv=12.47 kw=300 pf=0.95
"""
SCENARIO = """
version: 2
feeder: {path: feeder.dss}
candidates: {path: sites.csv, connection: single_phase}
charger: {kw: 7.2, power_factor: 1}
costs: {budget: 1e6, per_charger: 1000}
service_radius_m: 0
demand: {chargers: 0}
"""


def neutral_currents(feeder):
    """The sum of each line's phase currents, over the line's rating."""
    names, line = np.unique([at.element for at in feeder.lines.labels], return_inverse=True)
    sums = sparse.csr_array((np.ones(len(line)), (line, np.arange(len(line)))))
    labels = tuple(Quantity("neutral_current", name, "N") for name in names.tolist())
    return Quantities(labels, sums @ feeder.lines.rows)


NEUTRAL_CURRENT = LimitKind(
    name="neutral_current",
    key="neutral_loading",
    unit=OF_RATING,
    quantity="neutral current",
    element="line",
    headline="Neutral current",
    remedy="balanced stations",
    monitored=neutral_currents,
    ratings=lambda feeder: np.full(len(neutral_currents(feeder).labels), AMPS),
)


class LimitsWithNeutral(LimitsSpec):
    neutral_loading: float | None = LIMIT


@pytest.fixture
def scenario_with(tmp_path, monkeypatch):
    monkeypatch.setitem(KINDS, NEUTRAL_CURRENT.name, NEUTRAL_CURRENT)
    (tmp_path / "feeder.dss").write_text(FEEDER)
    (tmp_path / "sites.csv").write_text("site,bus,phase,min,max,cost\nShop,end,A,1,20,0\n")
    (tmp_path / "town.yaml").write_text(SCENARIO)

    def load(*overrides, limit=LIMIT):
        scenario = load_scenario(tmp_path / "town.yaml", overrides)
        return scenario.model_copy(update={"limits": LimitsWithNeutral(neutral_loading=limit)})

    return load


def neutral_by_opendss(chargers):
    engine = opendssdirect.NewContext()
    station = f"New Load.ev phases=1 bus1=end.1 kv=7.2 kw={7.2 * chargers} pf=1"
    engine.Text.Commands(f"{FEEDER}\n{station}\nSet tolerance=1e-10\nSolve")
    engine.Circuit.SetActiveElement("Line.main")
    return abs(np.array(engine.CktElement.Currents()).view(complex)[:3].sum()) / AMPS


@pytest.mark.parametrize("occupancy", ["full", "any"])
def test_a_declared_kind_bounds_the_plan_and_is_named(scenario_with, occupancy):
    result = execute(compile_scenario(scenario_with(f"occupancy={occupancy}")))
    assert result.status == "optimal"
    assert neutral_by_opendss(result.chargers) < LIMIT < neutral_by_opendss(result.chargers + 1)
    highest = result.verification.highest["neutral_current"]
    assert highest.value == pytest.approx(neutral_by_opendss(result.chargers), rel=1e-5)

    [reason] = result.explanation.stations
    assert "the neutral current of 4.0% on line 'main' phase N is above the limit" in reason.message
    assert stopped_by(reason, result.scenario) == "neutral current 'main' N"
    assert "balanced stations or a higher limits.neutral_loading" in result.explanation.bottleneck
    assert "neutral_current" in {margin.kind for margin in result.explanation.margins}
    assert "Line neutral current up to 3.5%" in report_page(result)


def test_a_declared_kind_is_off_without_its_key(scenario_with):
    result = execute(compile_scenario(scenario_with(limit=None)))
    assert result.chargers == 20 and "neutral_current" not in result.verification.highest


def test_a_declared_kind_is_diagnosed_and_kept_in_every_hour(scenario_with, tmp_path):
    diagnosis = execute(compile_scenario(scenario_with("demand.chargers=5"))).diagnosis
    assert diagnosis.max_chargers == 3
    assert "line 'main' may carry 5.1%" in diagnosis.remedies[-1].message

    # Only an hour that is neither the peak nor the lightest has all chargers in use.
    profile = as_profile(tmp_path, [(1, 1, 0.5), (0.7, 1, 1), (0.5, 1, 0.5)])
    result = execute(compile_scenario(scenario_with(profile)))
    assert result.chargers == 3
    assert "neutral_loading" in {each.rule for each in result.profile.margins}
    assert "To the limit on line neutral current" in report_page(result)


def test_verification_checks_an_element_that_the_search_overlooks(scenario_with, monkeypatch):
    def violations():
        study = build_problem(scenario_with())
        return [
            (at.rule, at.element) for at in verify_plan(study, {study.options[0]: 4}).violations
        ]

    def surveyed(solution):  # the loads are balanced, so the rest returns in the neutral
        rest = np.ptp(solution.loadings["line"].values, keepdims=True)
        return Loadings(
            (Quantity("neutral_current", "main", "N"),), {"main": 0}, np.array([0]), rest
        )

    assert violations() == [("neutral_current", "main")]
    blind = replace(
        NEUTRAL_CURRENT,
        monitored=lambda feeder: Quantities((), feeder.lines.rows[:0]),
        ratings=lambda _: np.zeros(0),
    )
    monkeypatch.setitem(KINDS, blind.name, blind)
    assert violations() == []
    monkeypatch.setitem(KINDS, blind.name, replace(blind, surveyed=surveyed))
    assert violations() == [("neutral_current", "main")]


def test_a_result_refuses_a_kind_that_is_not_declared():
    with pytest.raises(ValueError, match="one of voltage, transformer"):
        Violation(rule="neutral_current", message="")
