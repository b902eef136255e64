import json
import shutil

import pytest

from grideco.compiler import compile_scenario
from grideco.runtime import execute
from grideco.runtime.matrix.task import run_scenario
from grideco.runtime.workers.isolation import Parcel, run_isolated
from grideco.runtime.workers.jobs import Packer, pack
from grideco.spec import load_scenario
from tests.runtime.matrix.support import study
from tests.support.examples import EXAMPLES
from tests.support.jobs import on_a_worker


def fingerprint(path, *overrides):
    return Packer().job(load_scenario(path, overrides)).fingerprint


def scatter_feeder(town):
    """Spread the feeder over a link, an absolute path, another letter case and a data file."""
    master, far = town.parent / "small" / "feeder.dss", town.parent / "far away"
    far.mkdir()
    (master.parent / "link").symlink_to(far)
    (far / "kw.csv").write_text("200\n150\n")
    (far / "Inner.dss").write_text(
        "New Loadshape.day npts=2 interval=1 useactual=yes mult=(file=kw.csv)\n"
        "Edit Load.homes yearly=day\n"
    )
    (far / "outer.dss").write_text("Redirect INNER.DSS\n")
    (far / "last.dss").write_text("Edit Load.shop kw=31\n")
    master.write_text(f'{master.read_text()}Redirect link\\outer.dss\nRedirect "{far}/last.dss"\n')
    return far


def test_the_fingerprint_follows_every_input(tmp_path):
    town = study(tmp_path / "study")
    far = scatter_feeder(town)
    seen = [fingerprint(town)]
    assert fingerprint(town, "expect.status=optimal") == seen[0]
    seen.append(fingerprint(town, "costs.budget=1"))
    for path in (far / "Inner.dss", far / "kw.csv", town.parent / "small" / "sites.csv", town):
        path.write_text(path.read_text() + "\n")
        seen.append(fingerprint(town))
    assert len(set(seen)) == len(seen)


def test_a_job_needs_none_of_the_user_s_files(tmp_path):
    town = study(tmp_path / "study")
    scatter_feeder(town)
    scenario = load_scenario(town, ["solver.workers=1"])
    direct = compile_scenario(scenario)
    verification = execute(direct).verification.model_dump(mode="json")
    parcel = pack(Packer().job(scenario).sealed(), run_scenario, 600)
    shutil.rmtree(town.parent)

    outcome = run_isolated(parcel, lambda _: None, lambda: False)
    assert outcome.failure is None, outcome
    result = json.loads(outcome.files["result.json"])
    assert result["verification"] == verification
    plan = direct.model_dump(mode="json")
    assert (result["scenario"], result["inputs"]) == (plan["scenario"], plan["inputs"])


@pytest.mark.parametrize("kind", ["census", "glm"])
def test_other_inputs_travel_too(tmp_path, request, kind):
    if kind == "census":
        shutil.copytree(EXAMPLES, tmp_path / "study")
        scenario = load_scenario(tmp_path / "study" / "census.yaml", ["solver.workers=1"])
    else:
        shared = request.getfixturevalue("shared")
        (tmp_path / "study").mkdir()
        feeder = tmp_path / "study" / "main.glm"
        feeder.write_text('#include "../study/body.glm"\n')
        shutil.copy(shared / "data/taxonomy/GC-12.47-1.glm", feeder.with_name("body.glm"))
        overrides = ["solver.workers=1", f"feeder.path={feeder}"]
        scenario = load_scenario(shared / "cases" / "small.yaml", overrides)
    direct = compile_scenario(scenario)
    sealed = Packer().job(scenario).sealed()
    shutil.rmtree(tmp_path / "study")
    shipped = on_a_worker(sealed, tmp_path)
    assert (shipped.scope, shipped.stages) == (direct.scope, direct.stages)
    assert set(shipped.inputs) == set(direct.inputs)


def test_a_worker_with_another_version_refuses():
    outcome = run_isolated(Parcel(b"", "0.0.0", 1), lambda _: None, lambda: False)
    assert outcome.failure == "error"
    assert "not 0.0.0" in outcome.message
