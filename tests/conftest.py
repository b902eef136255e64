import gc
import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from grideco.compiler.feeders.opendss.engine.context import load_library

# Before any test imports opendssdirect, which would load it with the environment not pinned.
_opendss = load_library().lib
# The tests' own contexts are to keep the working folder, and to open no editor.
_opendss.DSS_Set_AllowChangeDir(False)
_opendss.DSS_Set_AllowEditor(False)

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=25,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("seeded")


def pytest_collection_modifyitems(items):
    """The docs' tests are the longest. Run last, they would leave all workers but one idle."""
    items.sort(key=lambda item: item.path.name != "test_docs.py")
    gc.freeze()  # or every full collection would visit all that has been imported


@pytest.fixture(scope="session")
def shared():
    """The folder of public feeders and reference answers, which the project does not ship."""
    default = Path(__file__).resolve().parents[2] / "shared"
    folder = Path(os.environ.get("GRIDECO_SHARED", default)).resolve()
    if not (folder / "cases").is_dir():
        pytest.skip("the reference data is absent; set GRIDECO_SHARED to its folder")
    return folder
