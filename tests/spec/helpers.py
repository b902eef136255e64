import pytest

from grideco.spec import InputError
from grideco.spec.sites.table import read_site_table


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


def read_sites(path, unit=None):
    """The sites of a table. Raises InputError with every fault."""
    table = read_site_table(path, unit)
    if table.faults:
        raise InputError(table.faults)
    return table.sites
