"""Every public name, command, flag and key, one to a line.

Run with a release installed, this writes that release's interface.txt.
"""

import contextlib
import dataclasses
import importlib
import inspect
import io
import json
import re

from grideco.runtime.cli.app import run_command_line


def interface():
    return sorted({*_names(), *_commands(), *_keys()})


def _names():
    for package in ("spec", "compiler", "runtime"):
        module = importlib.import_module(f"grideco.{package}")
        for name in module.__all__:
            value, title = getattr(module, name), f"{module.__name__}.{name}"
            yield f"name {title}"
            if inspect.isfunction(value) or dataclasses.is_dataclass(value):
                for position, each in enumerate(inspect.signature(value).parameters.values()):
                    place = "keyword" if each.kind is each.KEYWORD_ONLY else position
                    yield f"argument {title} {place} {each.name}"
                    if each.default is not each.empty:
                        yield f"default {title} {each.name}={each.default!r}"


def _printed(*words):
    with contextlib.redirect_stdout(io.StringIO()) as printed:
        run_command_line(words)
    return printed.getvalue()


def _commands():
    commands = re.findall(r"^  (\w+)", _printed("--help").partition("Commands:")[2], re.M)
    for words in [[], *([name] for name in commands)]:
        title, page = " ".join(["grideco", *words]), _printed(*words, "--help")
        yield f"command {title}"
        for flag in re.findall(r"^  (?:-\w, )?(--[\w-]+)", page, re.M):
            yield f"flag {title} {flag}"
        for choices in re.findall(r"[<\[]((?:\w+\|)+\w+)[>\]]", page):
            yield from (f"choice {title} {choice}" for choice in choices.split("|"))


def _keys():
    for kind in ("scenario", "matrix", "plan", "result"):
        schema = json.loads(_printed("schema", kind))
        yield from _keys_in(f"key {kind}", schema, schema["$defs"])


def _keys_in(path, schema, definitions):
    if "$ref" in schema:
        schema = definitions[schema["$ref"].rpartition("/")[2]]
    for choice in schema.get("enum", [schema["const"]] if "const" in schema else ()):
        yield f"{path} = {choice}"
    for name, inner in schema.get("properties", {}).items():
        yield f"{path}.{name}"
        if name not in ("scenario", "result"):  # whole ones, inside a plan or a result
            yield from _keys_in(f"{path}.{name}", inner, definitions)
    for inner in (*schema.get("anyOf", ()), *filter(None, [schema.get("items")])):
        yield from _keys_in(path, inner, definitions)


if __name__ == "__main__":
    print("\n".join(interface()))
