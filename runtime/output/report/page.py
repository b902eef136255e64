"""Filling a template that extends base.html, to one file that asks nothing of a network."""

import base64
import contextlib
import hashlib
from functools import cache
from pathlib import Path

from jinja2 import Environment, FileSystemBytecodeCache, FileSystemLoader, StrictUndefined
from jinja2.bccache import Bucket
from markupsafe import Markup

from grideco.compiler.model.limits.kinds import KINDS
from grideco.runtime.output.report.charts import bar, legend
from grideco.runtime.output.report.links import Links, with_names
from grideco.runtime.output.report.markup import amount, gap_figure, percent, sentence, text
from grideco.spec.diagnostics import counted
from grideco.spec.io.files import checksum
from grideco.spec.io.tables.ids import area_noun

_TEMPLATES = Path(__file__).with_name("templates")
# Jinja notices a changed template, but not a change to the settings or filters in this file.
_CACHE_FILES = f"grideco-{checksum(Path(__file__).read_bytes())[:12]}-%s.cache"


def render_page(template: Path, /, **context: object) -> str:
    """The page of `template`, which may also use the templates beside it and those here."""
    return (
        _environment(template.parent)
        .get_template(template.name)
        .render({"links": Links()} | context)
    )


def with_scripts(*files: Path) -> dict[str, str]:
    """The context of a page that runs these scripts after the one that all pages have."""
    script = "".join(file.read_text(encoding="utf-8") for file in (_TEMPLATES / "page.js", *files))
    digest = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
    return {"script": Markup(script), "script_hash": digest}


class _TemplateCache(FileSystemBytecodeCache):
    """Compiled templates, in a temporary folder that Jinja keeps private to each user."""

    def load_bytecode(self, bucket: Bucket) -> None:
        with contextlib.suppress(Exception):  # a damaged file is compiled again
            super().load_bytecode(bucket)

    def dump_bytecode(self, bucket: Bucket) -> None:
        with contextlib.suppress(OSError):  # a full disk costs only the time to compile again
            super().dump_bytecode(bucket)


@cache
def _environment(folder: Path) -> Environment:
    environment = Environment(
        loader=FileSystemLoader([folder, _TEMPLATES]),
        autoescape=True,
        finalize=text,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    with contextlib.suppress(OSError, RuntimeError):  # there is no folder that is safe to use
        environment.bytecode_cache = _TemplateCache(pattern=_CACHE_FILES)
    environment.filters.update(
        amount=amount, counted=counted, gap=gap_figure, percent=percent, sentence=sentence
    )
    environment.globals.update(
        area_noun=area_noun,
        bar=bar,
        legend=legend,
        kinds=KINDS,
        with_names=with_names,
        stylesheet=Markup((_TEMPLATES / "page.css").read_text(encoding="utf-8")),
        **with_scripts(),
    )
    return environment
