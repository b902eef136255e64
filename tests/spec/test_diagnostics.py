"""Faults and warnings keep all that they found, however little of it is shown."""

import json
import pickle

from grideco.compiler import compile_scenario
from grideco.runtime import execute
from grideco.runtime.cli.app import run_command_line
from grideco.spec import Fault, InputError, load_scenario
from grideco.spec.diagnostics import MOST_ALIKE, coded, naming
from tests.support.examples import copy_small


def test_a_warning_keeps_its_code_and_offenders_through_added_text_and_a_pickle():
    warning = "at noon, " + ("closed: " + naming("closed", iter("ABC"), 2) + ".")
    own, plain = coded("sites", [pickle.loads(pickle.dumps(warning)), "no list"])
    assert own == "at noon, closed: A, B and 1 more."
    assert (own.code, own.offenders) == ("closed", ("A", "B", "C"))
    assert (plain, plain.code, plain.offenders) == ("no list", "sites", ())


def test_many_faults_of_one_kind_do_not_hide_another_kind():
    alike = [Fault("no number", "Write one.", "a.csv", line) for line in range(1, MOST_ALIKE + 8)]
    other = Fault("no such bus", "Correct it.", "a.csv", 99)
    error = InputError([*alike, other])
    rest = Fault("7 more faults start here", "Write one.", "a.csv", MOST_ALIKE + 1)
    assert [*error.shown()] == [*alike[:MOST_ALIKE], rest, other]
    assert len(error.faults) == MOST_ALIKE + 8 and str(error).count("no number") == MOST_ALIKE
    assert [*InputError(alike[: MOST_ALIKE + 1]).shown()] == alike[: MOST_ALIKE + 1]


def test_the_terminal_counts_the_faults_that_it_leaves_out(tmp_path, capsys):
    rows = [f"S{k},main,A,1,many,0,40,-100" for k in range(MOST_ALIKE + 10)]
    assert run_command_line(["compile", str(copy_small(tmp_path, *rows))]) == 2
    said = capsys.readouterr().err
    assert said.count("'many'") == MOST_ALIKE and "10 more faults start here" in said


def test_a_result_has_every_offender_of_each_warning(tmp_path):
    sites = [f"S{k}" for k in range(10)]
    path = copy_small(tmp_path, *(f"{name},main,A,1,1,0,4{name[1]},-100" for name in sites))
    with (tmp_path / "small" / "feeder.dss").open("a") as feeder:
        feeder.writelines(f"\nNew Load.cut{k} bus1=nowhere kv=12.47 kw=1" for k in range(9))
        feeder.write("\nSet loadmodel=admittance\n")
    scenario = load_scenario(path, ["candidates.connection=balanced", "demand.chargers=0"])
    result = json.loads(execute(compile_scenario(scenario)).model_dump_json())
    assert [each["message"] for each in result["notices"]] == result["warnings"]
    by_code = {each["code"]: each for each in result["notices"]}
    assert "S7 and 2 more is not used" in by_code["phase_not_used"]["message"]
    assert by_code["phase_not_used"]["offenders"] == sites
    assert by_code["not_energised"]["offenders"] == [f"cut{k}" for k in range(9)]
    assert "loadmodel=admittance" in by_code["feeder"]["message"]
