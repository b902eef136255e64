import pytest

from grideco.spec import InputError
from grideco.spec.scenario.siting import CandidatesSpec
from grideco.spec.sites.table import read_candidates


def write(path, text):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(text if isinstance(text, bytes) else text.encode())
    return path


def faults_of(function, *arguments):
    with pytest.raises(InputError) as caught:
        function(*arguments)
    return caught.value.faults


def assert_one_fault(faults, words, line=None):
    (fault,) = faults
    assert words in f"{fault.cause} {fault.remedy}"
    assert line is None or fault.line == line


def read_site_table(path, unit=None, placed=False):
    spec = CandidatesSpec(path=path, coordinate_unit=unit)
    return read_candidates(spec, None, placed=placed, types=())


def read_sites(path, unit=None):
    """The sites of a table. Raises InputError with every fault."""
    table = read_site_table(path, unit)
    if table.faults:
        raise InputError(table.faults)
    return table.sites
