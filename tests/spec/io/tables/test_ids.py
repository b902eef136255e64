import pytest

from grideco.spec.io.tables.ids import clean_id, join_key, mangled


@pytest.mark.parametrize(
    "text",
    ["1000000US060371234561001", "060371234561001_", "'060371234561001", "60371234561001.0",
     "6.0371234561001E+13", "60,371,234,561,001"],
)  # fmt: skip
def test_spellings_of_one_id_join(text):
    assert join_key(clean_id(text)) == join_key("060371234561001")


def test_short_ids_keep_their_zeros():
    assert join_key(clean_id("007")) != join_key(clean_id("7"))


def test_a_round_id_is_mangled_only_if_all_are():
    assert mangled(["5.3033E+14", "990010000000001"]) == {"5.3033E+14"}
    assert mangled(["990010000000000"] * 2) == {"990010000000000"}
    assert mangled(["990010000000000", "990010000000001"]) == set()
