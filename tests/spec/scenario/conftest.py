import pytest

from tests.spec.helpers import write


@pytest.fixture
def saved(tmp_path):
    """Saves scenario text beside an empty feeder and table."""
    write(tmp_path / "data/node.glm", "")
    write(tmp_path / "sites.csv", "")
    return lambda text, name="town.yaml": write(tmp_path / name, text)
