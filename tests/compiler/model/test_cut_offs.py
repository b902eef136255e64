import numpy as np
import pytest

from grideco.compiler.feeders.opendss.engine.reference import Reference
from grideco.compiler.model.decisions.options import connected_loads
from grideco.runtime.checks.verification.verify import stations_of
from grideco.spec import InputError
from tests.support.examples import copy_small, study_of


def with_cut_off(folder, cut_off, kv=0.27713):
    path = copy_small(folder)
    with (folder / "small" / "feeder.dss").open("a") as feeder:
        feeder.write(f"Edit Load.shop kv={kv} model=8 zipv=[0.3 0.3 0.4 0.3 0.3 0.4 {cut_off}]\n")
    return path


@pytest.mark.parametrize(("cut_off", "kv", "needed"), [(0.93, 0.2771, 0.96), (0.89, 0.29, 0.9628)])
def test_a_limit_inside_the_fade_is_refused_and_the_remedy_works(tmp_path, cut_off, kv, needed):
    path = with_cut_off(tmp_path, cut_off, kv)
    with pytest.raises(InputError) as refused:
        study_of(path)
    [fault] = refused.value.faults
    assert "'shop'" in fault.cause and fault.line == 11
    assert f"Raise limits.voltage_min to {needed} or more" in fault.remedy
    warnings = study_of(path, f"limits.voltage_min={needed}").warnings
    assert not [each for each in warnings if "'shop'" in each and "service transformer" not in each]


def test_a_limit_that_moves_into_the_fade_is_refused(tmp_path):
    path = with_cut_off(tmp_path, 0.8)
    broken = ("limits.voltage_min=1.015", "limits.voltage_max=1.1")
    assert study_of(path, *broken).snapshots[0].existing
    with pytest.raises(InputError, match="existing_violations to hold"):
        study_of(path, *broken, "limits.existing_violations=ignore")


def test_the_law_is_opendss_s_down_to_an_accepted_limit_and_not_at_the_cut_off(tmp_path):
    study = study_of(with_cut_off(tmp_path, 0.919))
    [snapshot] = study.snapshots
    [(_, port, exact_from)] = snapshot.feeder.cut_offs
    errors = {}
    for chargers in np.arange(0, 22, 0.25):
        counts = np.array([0, 0, chargers])
        ours = snapshot.point.power_flow(counts)
        voltage = abs(snapshot.point.network.incidence @ ours)[port]
        [(connection, one)] = connected_loads(stations_of(study, np.array([0, 0, 1])))
        theirs = Reference(snapshot.feeder).solve([(connection, one * chargers)]).voltage
        errors[voltage] = abs(ours - theirs).max()
        if voltage < 0.924:
            break
    assert max(error for at, error in errors.items() if at >= exact_from) < 1e-7
    assert errors[min(errors)] > 1e-5
