"""Small synthetic .glm feeders, put together from parts."""

from grideco.compiler.feeders.gridlabd.translate import translate_glm


def obj(kind, name, **properties):
    """One object. `start` and `end` stand for from and to."""
    keys = {"start": "from", "end": "to"}
    body = "".join(f"  {keys.get(key, key)} {value};\n" for key, value in properties.items())
    return f"object {kind} {{\n  name {name};\n{body}}}\n"


def node(name, kind="node", phases="ABCN", volts=7200, **properties):
    return obj(kind, name, phases=phases, nominal_voltage=volts, **properties)


def link(kind, start, end, phases="ABCN", **properties):
    return obj(kind, f"{start}-{end}", start=start, end=end, phases=phases, **properties)


def line(
    start, end, phases="ABCN", configuration="pole", kind="overhead_line", length=9000, **more
):
    return link(kind, start, end, phases, configuration=configuration, length=length, **more)


def load(name, phases="ABCN", volts=7200, kva=400, **properties):
    """Unequal constant powers on each of `phases`."""
    shares = {"A": 1.0, "B": 0.6, "C": 1.3}
    powers = {f"constant_power_{p}": f"{kva * shares[p]}+25d kVA" for p in shares if p in phases}
    return node(name, "load", phases, volts, **powers, **properties)


def transformer(start, end, connection, phases="ABCN", primary=12470, secondary=480, **plate):
    plate = {"power_rating": 500, "resistance": 0.011, "reactance": 0.02} | plate
    return obj(
        "transformer_configuration",
        f"plate-{end}",
        connect_type=connection,
        primary_voltage=primary,
        secondary_voltage=secondary,
        **{key: value for key, value in plate.items() if value is not None},
    ) + link("transformer", start, end, phases, configuration=f"plate-{end}")


def regulator(start, end, phases="ABCN", sense_node=None, **settings):
    settings = {
        "connect_type": "WYE_WYE",
        "raise_taps": 16,
        "lower_taps": 16,
        "regulation": 0.1,
        "time_delay": 30,
        "band_center": 7500,
        "band_width": 120,
        **{f"tap_pos_{phase}": 0 for phase in "ABC"},
    } | settings
    sensing = {"sense_node": sense_node} if sense_node else {}
    return obj("regulator_configuration", f"dial-{end}", **settings) + link(
        "regulator", start, end, phases, configuration=f"dial-{end}", **sensing
    )


def service(start, phase="B", **plate):
    """A centre-tapped transformer to the triplex node "pole-top"."""
    plate = {"power_rating": 25, f"power{phase}_rating": 25} | plate
    connection, phases = "SINGLE_PHASE_CENTER_TAPPED", f"{phase}S"
    return node("pole-top", "triplex_node", phases, 120) + transformer(
        start, "pole-top", connection, phases, 7200, 120, **plate
    )


def inverter(parent, phases, **properties):
    settings = {"inverter_type": "FOUR_QUADRANT", "generator_status": "ONLINE"} | properties
    return "module generators;\n" + obj(
        "inverter", "roof", parent=parent, phases=phases, **settings
    )


def configuration(name, conductor, neutral, spacing):
    wires = {f"conductor_{phase}": conductor for phase in "ABC"}
    return obj("line_configuration", name, **wires, conductor_N=neutral, spacing=spacing)


SPANS = {"AB": 2.7, "BC": 4.1, "AC": 6.8, "AN": 5.2, "BN": 4.4, "CN": 5.1}
SPANS |= {"AE": 30, "BE": 31, "CE": 30, "NE": 26}
WIRES = (
    obj(
        "overhead_line_conductor",
        "wire",
        geometric_mean_radius=0.025,
        resistance=0.31,
        diameter=0.7,
    )
    + obj(
        "overhead_line_conductor", "thin", geometric_mean_radius=0.008, resistance=0.6, diameter=0.5
    )
    + obj("line_spacing", "arm", **{f"distance_{pair}": feet for pair, feet in SPANS.items()})
    + configuration("pole", "wire", "thin", "arm")
)
HEAD = """clock {
  timezone EST+5EDT;
  starttime '2000-01-01 0:00:00';
  stoptime '2000-01-01 0:30:00';
}
module powerflow {
  solver_method %s;
  line_capacitance %s;
  nominal_frequency %s;
  default_maximum_voltage_error 1e-9;
}
"""
SOURCE = node("source", bustype="SWING")


def feeder(*parts, solver="NR", capacitance="false", hertz=60, source=SOURCE):
    return HEAD % (solver, capacitance, hertz) + WIRES + source + "".join(parts)


def simple(**properties):
    """A line to one load."""
    return feeder(line("source", "shop"), load("shop", **properties))


def save(folder, text, name="feeder.glm"):
    path = folder / name
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(text, encoding="utf-8")
    return path


def commands(path):
    return [command.text for command in translate_glm(path).commands]
