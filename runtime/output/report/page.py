"""Filling a template that extends base.html, to one file that asks nothing of a network."""

import base64
import hashlib
from functools import cache
from pathlib import Path

from jinja2 import BytecodeCache, Environment, FileSystemLoader, StrictUndefined
from jinja2.bccache import Bucket
from markupsafe import Markup

from grideco.compiler.model.limits.kinds import KINDS
from grideco.runtime.output.report.charts import bar, legend
from grideco.runtime.output.report.markup import amount, percent, sentence, text
from grideco.runtime.output.report.precompile import compiled_so_far
from grideco.spec.spelling import counted

_TEMPLATES = Path(__file__).with_name("templates")


def render_page(template: Path, /, **context: object) -> str:
    """The page of `template`, which may also use the templates beside it and those here."""
    return _environment(template.parent).get_template(template.name).render(context)


def with_scripts(*files: Path) -> dict[str, str]:
    """The context of a page that runs these scripts after the one that all pages have."""
    script = "".join(file.read_text(encoding="utf-8") for file in (_TEMPLATES / "page.js", *files))
    digest = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
    return {"script": Markup(script), "script_hash": digest}


def compile_templates() -> dict[str, bytes]:
    """The bytecode of every template here, for another process to use."""
    environment = _environment(_TEMPLATES)
    environment.bytecode_cache = store = _Bytecodes({})
    for name in environment.list_templates(["html"]):
        environment.get_template(name)
    return store.codes


class _Bytecodes(BytecodeCache):
    def __init__(self, codes: dict[str, bytes]) -> None:
        self.codes = codes

    def load_bytecode(self, bucket: Bucket) -> None:
        bucket.bytecode_from_string(self.codes.get(bucket.key, b""))

    def dump_bytecode(self, bucket: Bucket) -> None:
        self.codes[bucket.key] = bucket.bytecode_to_string()


@cache
def _environment(folder: Path) -> Environment:
    environment = Environment(
        loader=FileSystemLoader([folder, _TEMPLATES]),
        bytecode_cache=_Bytecodes(compiled_so_far()),
        autoescape=True,
        finalize=text,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        optimized=False,  # a page is rendered once, so compiling is most of its cost
    )
    environment.filters.update(amount=amount, counted=counted, percent=percent, sentence=sentence)
    environment.globals.update(
        bar=bar,
        legend=legend,
        kinds=KINDS,
        stylesheet=Markup((_TEMPLATES / "page.css").read_text(encoding="utf-8")),
        **with_scripts(),
    )
    return environment
