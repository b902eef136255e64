"""Bad files give a message with the place, the cause and a remedy, and nothing worse."""

import re

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from grideco.compiler.feeders.gridlabd.translate import translate_glm
from grideco.compiler.feeders.opendss.engine.engine import Engine
from grideco.spec.diagnostics import InputError
from tests.compiler.feeders.gridlabd.feeders import (
    feeder,
    line,
    link,
    load,
    node,
    obj,
    regulator,
    save,
    service,
    simple,
    transformer,
)
from tests.compiler.feeders.gridlabd.variety import EVERYTHING

PLAIN = simple()
# Each file, the text on the line at fault, and a part of the message.
FAULTS = [
    (PLAIN.replace("to shop", "to shopp"), "to shopp", "Did you mean 'shop'"),
    (PLAIN.replace("power_B", "powr_B"), "powr_B", "Did you mean constant_power_B"),
    (PLAIN.replace("line_capacitance", "line_capacitence"), "capacitence", "line_capacitance?"),
    (PLAIN.replace("object load", "object node"), "constant_power_A", "a node has no constant_"),
    (PLAIN.replace("to shop;", "to shop"), "to shop", "runs into the next line"),
    (PLAIN.replace("9000", "-5"), "length", "Give a positive value"),
    (PLAIN.replace("9000", "90 V"), "length", "does not convert to ft"),
    (PLAIN.replace("9000", "${FEET}"), "length", "#define"),
    (PLAIN.replace("to shop", "to wire"), "to wire", "its to is the overhead_line_conductor"),
    (PLAIN.replace("bustype SWING", "bustype PV"), "PV", "not supported"),
    (PLAIN.rstrip("}\n"), "object load", "never closed"),
    (PLAIN + "#ifdef A", "#ifdef", "never ends"),
    (PLAIN + '#include "absent.glm"', "absent", "is not there"),
    (PLAIN + "module tape\nmodule climate { a b; }", "module tape", "missing ;"),
    (PLAIN + node('"shop"'), '"shop"', "already used"),
    (PLAIN + node("SHOP").replace("node", "meter"), "object meter", "only letter case"),
    (PLAIN + node("a", parent="b") + node("b", parent="a"), "parent a", "its own ancestor"),
    (PLAIN + obj("house", "no-1") + obj("house", "no-2"), "object house", "evaluated: no-1, no-2"),
    (PLAIN + obj("shaper", "p", parent="shop", property="power_A"), "shaper", "over time"),
    (
        PLAIN + obj("player", "p", parent="shop", property="power_A", file="a"),
        "file a",
        "not there",
    ),
    (simple(power_A="day") + "schedule day {\n* 1 * * *\n\n* 2 * x\n}", "* 2 * x", "cannot read"),
    (simple(power_A="day") + "schedule day {\n* 1-3 * * *\n* 3 * * * 2\n}", "* 3 *", "overlaps"),
    (PLAIN + obj("solar", "roof", parent="shop"), "parent shop", "the class inverter"),
    (simple(service_status=0), "service_status", "not supported"),
    (simple(constant_power_AB="day*3"), "day*3", "schedule"),
    (simple(current_A=5), "current_A", "keeps its angle"),
    (simple(base_power_A=5, power_pf_A=90), "power_pf_A", "from -1 to 1"),
    (feeder(line("source", "shop", "BC"), load("shop", "CN")), "phases BC", "phase B, which"),
    (feeder(regulator("source", "b", tap_pos_B=17), node("b")), "tap_pos_B", "from -16 to 16"),
    (feeder(transformer("source", "b", "DELTA_GWYE", "AB"), node("b")), "phases AB;", "Give it 3"),
    (
        feeder(service("source"), link("fuse", "source", "pole-top").replace("name ", "name x")),
        "object fuse",
        "cannot run",
    ),
    (
        feeder(
            obj("line_configuration", "m", z11=1, z22=1, z12=0.3).replace(" {", ":9 {"),
            line("source", "b", "AB", "m"),
            node("b"),
        ),
        "line_configuration:9",
        "not symmetric",
    ),
    (
        PLAIN.replace("_conductor {", "_conductor:1 {").replace(
            "N thin", "N overhead_line_conductor:1"
        ),
        "conductor_N",
        "could be the objects at lines",
    ),
]


@pytest.mark.parametrize(("text", "place", "message"), FAULTS, ids=[row[2] for row in FAULTS])
def test_one_fault_at_its_line(text, place, message, tmp_path):
    path = save(tmp_path, text)
    with pytest.raises(InputError) as caught:
        translate_glm(path)
    (fault,) = caught.value.faults
    assert message in str(fault)
    assert fault.file == path
    assert place in text.split("\n")[fault.line - 1]


def test_faults_come_all_at_once(tmp_path):
    text = simple(constant_power_AB="many").replace("9000", "far") + obj("motor", "pump")
    with pytest.raises(InputError) as caught:
        translate_glm(save(tmp_path, text))
    assert [fault.cause.split()[0] for fault in caught.value.faults] == [
        "overhead_line",
        "load",
        "motor",
    ]


@pytest.mark.parametrize("text", ["", PLAIN.replace("bustype SWING;", "")])
def test_a_feeder_needs_a_swing_bus(text, tmp_path):
    with pytest.raises(InputError, match="no swing bus"):
        translate_glm(save(tmp_path, text))


def only_clean_errors(path):
    """Either InputError, or commands that hold only finite numbers and that OpenDSS accepts."""
    try:
        script = translate_glm(path)
    except InputError as error:
        assert error.faults
        assert all(fault.cause and fault.remedy and fault.file for fault in error.faults)
        return
    texts = [command.text for command in script.commands]
    assert not any(re.search(r"[=\[ ]-?(nan|inf)\b(?!\.)|[^ -~]", text) for text in texts)
    Engine().run_all(texts)


LINES = EVERYTHING.split("\n")
WORDS = sorted(set(re.findall(r"[^\s;]+", EVERYTHING)))
NUMBERS = [
    "0",
    "-1",
    "1",
    "1e15",
    "1e-30",
    "1e400",
    "0.5",
    "1+1j",
    "0+1j",
    "(1/0)",
    "ABD",
    "S",
    "N",
]
MARKS = [
    *"{};\"'$#\n",
    "${A}",
    "//",
    "#if ",
    "#else",
    "#endif",
    "#include ",
    "#define A=",
    "modify ",
]


@settings(max_examples=300)
@given(st.lists(st.sampled_from(WORDS) | st.sampled_from(MARKS) | st.text(max_size=4), max_size=30))
def test_fuzzed_text(tmp_path_factory, words):
    only_clean_errors(save(tmp_path_factory.getbasetemp(), " ".join(words), "fuzzed.glm"))


@settings(max_examples=200)
@given(
    st.dictionaries(
        st.sampled_from([at for at, text in enumerate(LINES) if text.endswith(";")]),
        st.none() | st.sampled_from(NUMBERS) | st.sampled_from(WORDS) | st.text(max_size=6),
        min_size=1,
        max_size=3,
    )
)
def test_fuzzed_values(tmp_path_factory, changes):
    lines = list(LINES)
    for at, value in changes.items():
        lines[at] = "" if value is None else f"{lines[at].split()[0]} {value};"
    only_clean_errors(save(tmp_path_factory.getbasetemp(), "\n".join(lines), "fuzzed.glm"))
