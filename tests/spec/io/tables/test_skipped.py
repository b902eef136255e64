from pathlib import Path

import openpyxl

from grideco.spec.io.tables.read import read_table


def test_every_line_that_is_not_a_row_is_reported(tmp_path: Path) -> None:
    path = tmp_path / "plan.csv"
    path.write_text("Our plan\nb9,9\nbus,chargers\nb1,4\n\nbus,chargers\n# b2\nb3,1\nTotal,5\n")
    table = read_table(path, ["bus", "chargers"])
    assert [row.line for row in table.records(0)] == [4, 8]
    assert table.skipped == [
        ("title", 1, ["Our plan"], None),
        ("title", 2, ["b9", "9"], None),
        ("repeated header", 6, ["bus", "chargers"], None),
        ("note", 7, ["# b2"], None),
        ("total", 9, ["Total", "5"], None),
    ]


def test_the_other_sheets_of_a_workbook_are_reported(tmp_path: Path) -> None:
    book = openpyxl.Workbook()
    book.worksheets[0].append(["bus", "chargers"])
    book.create_sheet("More").append(["b2", None, 7])
    book.create_sheet("Old").append(["bus", "chargers"])
    book["Old"].sheet_state = "hidden"
    book.save(tmp_path / "plan.xlsx")
    assert read_table(tmp_path / "plan.xlsx", ["bus", "chargers"]).skipped == [
        ("other sheet", 1, ["b2", "7"], "More"),
        ("hidden sheet", 1, ["bus", "chargers"], "Old"),
    ]
