import pytest

from grideco.spec.io.text import read_text
from tests.spec.helpers import assert_one_fault, faults_of, write

TEXT = "name: Café – €5\nbus: n1\n"


@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r", "\r\r\n", "\0\r\n"])
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_every_encoding_and_line_ending_gives_the_same_text(tmp_path, encoding, ending):
    text = TEXT * 3 if ending != "\0\r\n" else TEXT.replace("n1", "n" * 200)
    assert read_text(write(tmp_path / "f", text.replace("\n", ending).encode(encoding))) == text


def test_a_stray_legacy_byte_leaves_the_utf_8_around_it_alone(tmp_path):
    assert read_text(write(tmp_path / "f", "é ".encode() + b"\xb0\x1a")) == "é °"


@pytest.mark.parametrize(
    ("content", "words"),
    [(b"ab\0cd\1\2", "binary"), (TEXT.encode("utf-16")[:-1], "cut short"), (b"x" * 101, "limit")],
)
def test_what_is_not_text_is_refused(tmp_path, content, words):
    assert_one_fault(faults_of(read_text, write(tmp_path / "f", content), 100), words)


def test_a_folder_or_a_missing_file_is_bad_input(tmp_path):
    for path in (tmp_path, tmp_path / "absent"):
        assert_one_fault(faults_of(read_text, path), "cannot read")
