"""Macros, nesting, references and numbers: other spellings give the plain file's commands."""

import codecs

import pytest

from grideco.compiler.feeders.gridlabd import macros
from grideco.compiler.feeders.gridlabd.translate import translate_glm
from grideco.compiler.feeders.gridlabd.values import parse_quantity
from grideco.spec.diagnostics import InputError
from tests.compiler.feeders.gridlabd.feeders import WIRES, commands, obj, save, simple

PLAIN = simple()
LENGTH = "length 9000;"


def lengths(*conditions):
    return "#define N=10\n" + PLAIN.replace(LENGTH, "\n" + "\n".join(conditions) + "\n")


SPELLINGS = {
    "one line": PLAIN.replace("\n", " "),
    "braces on their own lines": PLAIN.replace(" {", "\n{").replace("}", "};"),
    "no last semicolon": PLAIN.replace(";\n}", " }"),
    "comments": PLAIN.replace(";", "; // it's {not} code;"),
    "quotes": PLAIN.replace("name shop", 'name "shop"').replace("ABCN", '"A|B|C|N"'),
    "module prefix": PLAIN.replace("object load", "object powerflow.load"),
    "id": PLAIN.replace("object load", "object load:7").replace("to shop", "to load:7"),
    "an id repeated": PLAIN.replace("_conductor {", "_conductor:1 {"),
    "units": PLAIN.replace(LENGTH, "length 2.7432km;").replace("voltage 7200", "voltage 7.2 kV"),
    "arithmetic": lengths("length (${N}^3 * 9) ft;"),
    "global": "global double FEET 9000;\n" + PLAIN.replace("9000", "${FEET}"),
    "modify": PLAIN.replace(LENGTH, "length 1;") + "modify source-shop.length 9000;",
    "ifdef": lengths("#ifdef N", LENGTH, "#else", "length 1;", "#endif"),
    "ifndef": lengths(LENGTH, "#ifndef N", "#ifdef M", "#else", "length 1;", "#endif", "#endif"),
    "if": lengths("#if ${N} < 9", "#error no", "#else", LENGTH, "#endif"),
    "ifexist": lengths(LENGTH, '#ifexist "absent.glm"', '#include "absent.glm"', "#endif"),
    "set": PLAIN.replace("frequency 60", "frequency 50") + "#set powerflow::nominal_frequency=60",
    "observers": PLAIN
    + obj("recorder", "r", parent="shop", property="voltage_A,\n voltage_B", file='"${OUT};{.csv"')
    + "schedule day { weekday { * * * * 1-5 0.5; } }\nclass player { double value; }"
    + obj("player", "prices", file="prices.player"),
}


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_spellings(spelling, tmp_path):
    other = commands(save(tmp_path, SPELLINGS[spelling], "other.glm"))
    assert other == commands(save(tmp_path, PLAIN))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_windows_files(encoding, tmp_path):
    path = tmp_path / "windows.glm"
    path.write_bytes(codecs.encode("// café\r\n" + PLAIN.replace("\n", "\r\n"), encoding))
    assert commands(path) == commands(save(tmp_path, PLAIN))


def test_includes_are_found_as_on_windows_and_recorded(tmp_path):
    inner = save(tmp_path, WIRES.replace("0.31", "${OHMS}"), "My Parts/wires.glm")
    outer = save(tmp_path, "#include using(OHMS=0.31) <wires.glm>", "My Parts/all.glm")
    main = save(tmp_path, PLAIN.replace(WIRES, '#include "my parts\\ALL.glm";\n'), "main.glm")
    assert commands(main) == commands(save(tmp_path, PLAIN))
    assert translate_glm(main).files == (main, outer, inner)


def test_an_include_that_fits_two_files_is_refused(tmp_path):
    save(tmp_path, WIRES, "Wires.glm")
    save(tmp_path, WIRES.replace("0.31", "0.62"), "WIRES.glm")
    main = save(tmp_path, PLAIN.replace(WIRES, '#include "wires.glm";\n'), "main.glm")
    with pytest.raises(InputError, match=r"main\.glm:\d+: .* any of WIRES\.glm, Wires\.glm"):
        translate_glm(main)


def test_nested_objects_are_children_or_values(tmp_path):
    text = PLAIN.replace(
        "configuration pole;",
        "configuration object line_configuration { z11 1+1j; z22 1+1j; z33 1+1j; };",
    )
    text = text.replace(
        "name shop;", "name shop; object meter { object load { name oven; power_A 5; }; };"
    )
    script = translate_glm(save(tmp_path, text))
    assert script.buses["oven"] == "shop"
    assert script.elements["load.oven_a_power"] == "oven"
    assert any(f"rmatrix=[{1 / 5280:.12g} |" in command.text for command in script.commands)


@pytest.mark.parametrize("line", ["#system touch {}", "#exec touch {}", "script touch {};"])
def test_no_program_is_run(line, tmp_path):
    script = translate_glm(save(tmp_path, line.format(tmp_path / "ran") + "\n" + PLAIN))
    assert not (tmp_path / "ran").exists()
    assert "feeder.glm:1:" in script.warnings[0]
    assert "runs no program" in script.warnings[0]


@pytest.mark.parametrize(
    ("text", "unit", "value"),
    [
        ("+1.5e3-2E+2j", "VA", 1500 - 200j),
        ("1 + 2i kVA", "VA", 1000 + 2000j),
        ("2-90d MVA", "kVA", -2000j),
        ("2+3.14159265359r", "V", -2),
        ("18 in", "ft", 1.5),
        ("1 Ohm/kft", "Ohm/mile", 5.28),
        ("0.2 MVAr", "VAr", 2e5),
        ("5 %", "pu", 0.05),
    ],
)
def test_quantities(text, unit, value):
    assert parse_quantity(text, unit) == pytest.approx(value)


@pytest.mark.parametrize(
    "text", ["", "1,5", "nan", "1e999", "3 V", "3 feet", "(1/0)", "(9^9^9)", "(x)", "day*3"]
)
def test_not_quantities(text):
    with pytest.raises(ValueError, match=r"^(is|has) "):
        parse_quantity(text, "ft")


def chain(count, times):
    files = {f"{n}.glm": f'#include "{n + 1}.glm"\n' * times for n in range(count)}
    return files | {f"{count}.glm": ""}


@pytest.mark.parametrize(
    ("files", "cause"),
    [
        ({"0.glm": '#include "1.glm"', "1.glm": '#include "./0.glm"'}, "includes itself"),
        (chain(40, 1), "limit of 32 levels"),
        (chain(25, 2), "1,000 in all"),
        ({"0.glm": "object node {" * 5000}, "nested past the limit"),
        ({"0.glm": "#define A=xx\n" + "#define A=${A}${A}\n" * 60}, "expand past"),
    ],
)
def test_runaway_files_are_refused(files, cause, tmp_path):
    for name, text in files.items():
        save(tmp_path, text, name)
    with pytest.raises(InputError, match=cause):
        translate_glm(tmp_path / "0.glm")


def test_included_files_count_towards_the_size_limit(tmp_path, monkeypatch):
    monkeypatch.setattr(macros, "MAX_BYTES", 1000)
    save(tmp_path, " " * 600, "part.glm")
    with pytest.raises(InputError, match="larger than the limit"):
        translate_glm(save(tmp_path, '#include "part.glm"\n' * 2))
