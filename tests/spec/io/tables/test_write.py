import csv

from hypothesis import assume, example, given
from hypothesis import strategies as st

from grideco.spec.io.files import write_atomically
from grideco.spec.io.tables.read import read_table
from grideco.spec.io.tables.write import csv_text

NAMES = st.text("=+-@'\",;<>\n a1é", min_size=1, max_size=8).filter(lambda n: n == n.strip())


@given(NAMES)
@example("=1+1")
@example("'=1+1")
@example('="0123"')
@example("# 1")
def test_any_name_stays_text_and_reads_back(tmp_path_factory, name):
    assume("\n" not in name or name.count(",") < 2)  # that is refused as an unclosed quotation
    path = tmp_path_factory.mktemp("csv") / "t.csv"
    write_atomically(path, csv_text(["site", "bus", "lon"], [[name, "n1", -1.5]]))
    with path.open(encoding="utf-8", newline="") as file:
        _, (cell, _, number) = csv.reader(file)
    assert cell[0] not in "=+-@"
    assert number == "-1.5"
    table = read_table(path, ["site", "bus"])
    assert [table.text(row, 0) for row in table.rows] == [name]
