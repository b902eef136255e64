"""The cache of compiled templates saves time, and never costs a page."""

import tempfile

import pytest

from grideco.runtime.output.report import page


@pytest.fixture
def environment(tmp_path, monkeypatch):
    """Makes the environment that a new process would have."""
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    return lambda: page._environment.__wrapped__(page._TEMPLATES)


def test_a_template_is_compiled_once(environment):
    environment().get_template("base.html")
    later = environment()
    later.compile = None
    assert later.get_template("base.html").blocks


def test_a_damaged_cache_is_ignored(environment, tmp_path):
    environment().get_template("base.html")
    (file,) = tmp_path.glob("*/*.cache")
    file.write_bytes(file.read_bytes()[:20])
    assert environment().get_template("base.html").blocks


def test_a_cache_that_cannot_be_written_is_harmless(environment, tmp_path, monkeypatch):
    started = environment()
    next(tmp_path.iterdir()).rmdir()
    assert started.get_template("base.html").blocks
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "absent"))
    assert environment().get_template("base.html").blocks
