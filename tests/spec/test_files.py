import os
from pathlib import Path

import pytest

from grideco.spec import InputError
from grideco.spec.files import refuse_to_lose_edits, write_atomically


def test_an_untouched_output_may_be_replaced_and_has_no_companion(tmp_path: Path) -> None:
    path = tmp_path / "sites.csv"
    for text in ("first", "second", "third"):
        refuse_to_lose_edits({path: None}, force=False)
        write_atomically(path, text)
    assert list(tmp_path.iterdir()) == [path]


def test_an_edit_is_kept_even_if_the_editor_restores_the_time(tmp_path: Path) -> None:
    path = tmp_path / "sites.csv"
    write_atomically(path, "max 20")
    before = path.stat()
    path.write_text("max 21")
    os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))
    with pytest.raises(InputError, match="--force"):
        refuse_to_lose_edits({path: "max 20"}, force=False)
    refuse_to_lose_edits({path: "max 20"}, force=True)
    refuse_to_lose_edits({path: "max 21"}, force=False)
