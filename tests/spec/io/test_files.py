import os
import zlib
from pathlib import Path

import pytest

from grideco.spec import InputError
from grideco.spec.io.files import LOCK_FILE, MANIFEST_FILE, edits, write_unless_edited


def test_an_untouched_output_may_be_replaced(tmp_path: Path) -> None:
    for text in ("first", "second", "third"):
        for name in ("sites.csv", "feeder.dss"):
            write_unless_edited({tmp_path / name: text}, force=False)
    names = {path.name for path in tmp_path.iterdir()}
    assert names == {"sites.csv", "feeder.dss", LOCK_FILE, MANIFEST_FILE}


def test_an_edit_is_kept_even_if_the_editor_restores_the_time(tmp_path: Path) -> None:
    path = tmp_path / "sites.csv"
    write_unless_edited({path: "max 20"}, force=False)
    before = path.stat()
    path.write_text("max 21")
    os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))
    with pytest.raises(InputError, match="--force"):
        write_unless_edited({path: "max 20"}, force=False)
    write_unless_edited({path: "max 21"}, force=False)
    path.write_text("max 22")
    write_unless_edited({path: "max 20"}, force=True)
    assert path.read_text() == "max 20" and not list(tmp_path.glob("*edited*"))


def test_an_output_of_release_43b79fb_is_known_by_its_time(tmp_path: Path) -> None:
    path, time = tmp_path / "sites.csv", (17 * 10**15 + zlib.crc32(b"max 20") % 10**6) * 100
    for text, is_edited in (("max 20", False), ("max 21", True)):
        path.write_text(text)
        os.utime(path, ns=(time, time))
        assert bool(edits([path])) == is_edited


@pytest.mark.parametrize("damage", ["<<<<<<< HEAD", "[1]", "7"])
def test_a_damaged_manifest_loses_no_edit(tmp_path: Path, damage: str) -> None:
    (path := tmp_path / "sites.csv").write_text("mine")
    (tmp_path / MANIFEST_FILE).write_text(damage)
    with pytest.raises(InputError, match="--force"):
        write_unless_edited({path: "ours"}, force=False)
    write_unless_edited({path: "ours"}, force=True)
    assert not edits([path])
