"""A small synthetic feeder for each modelled feature, and one with a little of everything."""

import re

from tests.compiler.feeders.gridlabd.feeders import (
    configuration,
    feeder,
    inverter,
    line,
    link,
    load,
    node,
    obj,
    regulator,
    service,
    transformer,
)

CORE = {"conductor_gmr": 0.017, "conductor_diameter": 0.57, "conductor_resistance": 0.4}
INSULATED = CORE | {"insulation_relative_permitivitty": 2.3}
STRANDS = {"neutral_gmr": 0.002, "neutral_diameter": 0.064}
STRANDS |= {"neutral_resistance": 14.9, "neutral_strands": 12}
TAPE = {"shield_gmr": 0.036, "shield_resistance": 4.2}
TAPE |= {"shield_diameter": 0.9, "shield_thickness": 0.005}
CABLES = (
    obj("underground_line_conductor", "bare", outer_diameter=0.6, **CORE)
    + obj("underground_line_conductor", "concentric", outer_diameter=1.3, **INSULATED, **STRANDS)
    + obj("underground_line_conductor", "taped", outer_diameter=1.1, **INSULATED, **TAPE)
    + obj(
        "line_spacing",
        "duct",
        distance_AB="7 in",
        distance_BC="7 in",
        distance_AC="13 in",
        distance_AN="4 in",
        distance_BN="5 in",
        distance_CN="0.3 m",
    )
    + "".join(configuration(f"{n}-run", n, "bare", "duct") for n in ("concentric", "taped"))
)
MATRIX = obj(
    "line_configuration",
    "matrix",
    **{
        f"z{i}{j}": f"0.{i + j}+0.9j" if i == j else f"0.08+0.{i + j}j Ohm/km"
        for i in (1, 2, 3)
        for j in (1, 2, 3)
    },
    **{f"c{i}{j}": 300 + i if i == j else -40 for i in (1, 2, 3) for j in (1, 2, 3)},
)
DROP = obj("triplex_line_conductor", "alu", resistance=0.9, geometric_mean_radius=0.011) + obj(
    "triplex_line_configuration",
    "drop",
    conductor_1="alu",
    conductor_2="alu",
    conductor_N="alu",
    insulation_thickness=0.08,
    diameter=0.37,
)
DROP_MATRIX = obj(
    "triplex_line_configuration",
    "drop",
    z11="2+0.9j",
    z12="0.6+0.7j",
    z21="-0.6-0.7j",
    z22="-2.1-0.9j",
)
HOME = {"constant_power_1": "3+1j kVA", "constant_power_2": 900, "constant_power_12": "9+20d kVA"}
TRUNK = line("source", "hub") + load("hub")
TIE = TRUNK + load("shop") + line("hub", "shop")


def zipped(*ports, base):
    values = {"base_power": base, "power_fraction": 0.2, "current_fraction": 0.3}
    values |= {"impedance_fraction": 0.5, "power_pf": 0.9, "current_pf": -0.8, "impedance_pf": 0.95}
    return {f"{key}_{port}": value for key, value in values.items() for port in ports}


def shop(phases="ABCN", **properties):
    return line("source", "shop") + node("shop", "load", phases, **properties)


def cable(kind, phases):
    run = line("source", "shop", phases, f"{kind}-run", "underground_line", 20000)
    return CABLES + run + load("shop", phases)


def home(kind="triplex_load", drop=DROP, plate=None, **properties):
    run = line("pole-top", "home", "BS", "drop", "triplex_line", 90)
    house = node("home", kind, "BS", 120, **(properties or HOME))
    return TRUNK + service("hub", **(plate or {})) + drop + run + house


def stepped(connection, phases, secondary=480, **plate):
    bank = transformer("hub", "shop", connection, phases, secondary=secondary, **plate)
    return TRUNK + bank + load("shop", phases, secondary / 3**0.5, 90)


def regulated(phases="ABCN", **settings):
    run = line("out", "shop", phases) + load("shop", phases, kva=900)
    return TRUNK + regulator("hub", "out", phases, **settings) + node("out", phases=phases) + run


def capacitor(**properties):
    settings = {
        f"capacitor_{p}": f"{kvar} kVAr" for p, kvar in zip("ABC", (100, 150, 200), strict=True)
    }
    settings |= {"parent": "hub", "phases_connected": "ABC", "time_delay": 30, "dwell_time": 30}
    return TRUNK + node("bank", "capacitor", **(settings | properties))


CLOSED = {"switchA": "CLOSED", "switchC": "CLOSED"}
LDC = {"Control": "LINE_DROP_COMP", "band_center": 123, "band_width": 2}
LDC |= {"power_transducer_ratio": 60, "current_transducer_ratio": 200}
LDC |= {f"compensator_{part}_setting_{p}": 3 for part in "rx" for p in "ABC"}
LOSSES = {"full_load_loss": 0.01, "no_load_loss": 0.004}
VOLT = {"control": "VOLT", "voltage_set_low": 7160, "voltage_set_high": 7400}
FLOW = {"remote_sense": "source-hub", "pt_phase": "ABC"}

PANEL = obj("solar", "panel", parent="roof", area=90000, efficiency=0.2)
DAY = "schedule day {\n* 1-23 * * * 0.2\n* 0 * * * 0.9\n}\n"

EITHER_SOLVER = {
    "meters that draw power": line("source", "shop")
    + node("shop", "meter", meter_power_consumption="90+20j kVA")
    + node("mill", "meter", "ABCD", parent="shop", meter_power_consumption="70+5j kVA"),
    "a status by number": line("source", "shop")
    + load("shop")
    + link("switch", "shop", "mill", status=1)
    + load("mill"),
    **{
        f"overhead {p}": line("source", "shop", p) + load("shop", p)
        for p in ("ABCN", "ABC", "ACN", "BN")
    },
    **{
        f"{k} cable {p}": cable(k, p)
        for k in ("concentric", "taped")
        for p in ("ABCN", "ABC", "CN")
    },
    **{
        f"matrix {p}": MATRIX + line("source", "shop", p, "matrix") + load("shop", p)
        for p in ("ABC", "AC")
    },
    "delta power": line("source", "shop") + load("shop", "ABCD"),
    "wye current": shop(
        constant_current_A="50-20j", constant_current_B="60-140d", constant_current_C="40+1.8r"
    ),
    "delta current": shop("ABCD", constant_current_A="50+5d", constant_current_C="30+120d"),
    "impedance": shop(constant_impedance_A="90+40j", constant_impedance_C_real="0.1 kOhm"),
    "delta impedance": shop("ABCD", constant_impedance_B="200+90j"),
    "explicit ports": shop(
        constant_power_AB=4e5,
        constant_power_CN="2e5+1e5j",
        constant_current_BC="20-100d",
        constant_impedance_CA=500,
    ),
    "zip": shop(**zipped("A", "C", base="600 kVA")),
    "delta zip": shop("ABCD", **zipped("A", "B", base="600 kVA")),
    "zip on a wrong nominal voltage": transformer("source", "shop", "WYE_WYE")
    + node("shop", "load", volts=480, **zipped("B", base=1e5)),
    "child nodes": TRUNK + node("meter", "meter", parent="hub") + load("shop", "BN", parent="hub"),
    "wye-wye": stepped("WYE_WYE", "ABCN", shunt_impedance="300+200j"),
    "wye-wye by losses": stepped("WYE_WYE", "ABCN", **LOSSES),
    "wye-wye on two phases": stepped("WYE_WYE", "ACN", powerA_rating=200, powerC_rating=300),
    "single phase": stepped("SINGLE_PHASE", "BN", powerB_rating=500),
    "delta-wye": stepped("DELTA_GWYE", "ABCN"),
    "delta-wye stepping up": stepped("DELTA_GWYE", "ABCN", 24900),
    "delta-wye at 1:1": stepped("DELTA_GWYE", "ABCN", 12470),
    "centre tap": home(plate={"shunt_impedance": "310+290j"}),
    "centre tap by arms": home(plate={"impedance1": "0.01+0.007j", "impedance2": "0.012+0.006j"}),
    "centre tap by losses": home(plate=LOSSES),
    "centre tap without a phase rating": home(plate={"powerB_rating": None}),
    "triplex matrix": home(drop=DROP_MATRIX),
    "triplex zip": home(**zipped("1", "2", "12", base=4000)),
    "triplex current": home(
        constant_current_1="20-5j", constant_current_12="30-20d", constant_impedance_2="9+2j"
    ),
    "triplex node": home("triplex_node", power_1=2000, power_12="5000+900j", shunt_2="0.1-0.02j"),
    **{
        k: TRUNK + link(k, "hub", "shop") + load("shop")
        for k in ("switch", "recloser", "sectionalizer")
    },
    "fuse": TRUNK + link("fuse", "hub", "shop", current_limit=900) + load("shop"),
    "series reactor": TRUNK
    + link(
        "series_reactor",
        "hub",
        "shop",
        phase_A_impedance="0.1+2j",
        phase_B_reactance=1,
        phase_C_impedance="0+3j",
    )
    + load("shop"),
    "manual regulator": regulated(tap_pos_A=12, tap_pos_B=-5, tap_pos_C=16),
    "type A regulator": regulated(Type="A", tap_pos_A=12, tap_pos_B=-5),
    "output voltage": regulated(Control="OUTPUT_VOLTAGE"),
    "type A output voltage": regulated("BCN", Control="OUTPUT_VOLTAGE", Type="A"),
    "lowering regulator": regulated(Control="OUTPUT_VOLTAGE", band_center=6700),
    "regulator at its limit": regulated(Control="OUTPUT_VOLTAGE", band_center=8500, raise_taps=12),
    "regulator bank": regulated(
        Control="OUTPUT_VOLTAGE", control_level="BANK", PT_phase="C", CT_phase="C"
    ),
    "remote node": regulated(Control="REMOTE_NODE", sense_node="shop"),
    "line drop": regulated(**LDC),
    "manual capacitor": capacitor(**CLOSED, cap_nominal_voltage=7620),
    "delta capacitor": capacitor(
        **CLOSED, phases="ABCD", phases_connected="ABCD", cap_nominal_voltage=12470
    ),
    "voltage control": capacitor(**VOLT, pt_phase="ABC"),
    "capacitor bank": capacitor(**VOLT, pt_phase="C", control_level="BANK"),
    "current control": capacitor(
        **FLOW, control="CURRENT", current_set_low=20, current_set_high=50
    ),
    "var control": capacitor(**FLOW, control="VAR", VAr_set_low=-2e5, VAr_set_high=5e4),
}
CASES = {
    **{
        f"{name}, {solver}": feeder(parts, solver=solver)
        for name, parts in EITHER_SOLVER.items()
        for solver in ("NR", "FBS")
    },
    **{
        f"{name} with capacitance": feeder(EITHER_SOLVER[name], capacitance="true")
        for name in (
            "overhead ABCN",
            "overhead ACN",
            "overhead ABC",
            "concentric cable ABCN",
            "taped cable CN",
            "matrix ABC",
        )
    },
    "banked switch": feeder(TIE, link("switch", "shop", "source", phase_B_state="OPEN")),
    "banked switch, mostly open": feeder(
        TIE, link("switch", "shop", "source", phase_A_state="OPEN", phase_B_state="OPEN")
    ),
    "banked switch on two phases": feeder(
        TIE, link("switch", "shop", "source", "BC", phase_B_state="OPEN")
    ),
    "open recloser": feeder(
        TIE,
        link(
            "recloser",
            "shop",
            "source",
            operating_mode="INDIVIDUAL",
            status="OPEN",
            phase_A_state="CLOSED",
        ),
    ),
    "blown fuse": feeder(
        TIE,
        link(
            "fuse",
            "shop",
            "source",
            current_limit=900,
            phase_B_status="BLOWN",
            mean_replacement_time=1e5,
        ),
    ),
    "banked recloser": feeder(
        TIE, link("recloser", "shop", "source", **{f"phase_{p}_state": "OPEN" for p in "ABC"})
    ),
    "plain node": feeder(
        line("source", "shop"), node("shop", power_A=3e5, power_BC=2e5, shunt_CN="0.01-0.003j")
    ),
    "open-delta regulator": feeder(
        regulator(
            "source",
            "out",
            "ABCD",
            connect_type="OPEN_DELTA_ABBC",
            Type="A",
            tap_pos_A=7,
            tap_pos_B=4,
        ),
        node("out", phases="ABCD") + line("out", "shop", "ABCD") + load("shop", "ABCD"),
        solver="FBS",
    ),
    "the last assignment": feeder(
        shop(
            constant_power_A_real=1e4,
            constant_power_A="9e5+9e4j",
            constant_power_B="9e5+9e4j",
            constant_power_B_reac=3e5,
        )
    ),
    "capacitor out of service": feeder(capacitor(**CLOSED, service_status="OUT_OF_SERVICE")),
    "manual bank with no pt_phase": feeder(capacitor(**CLOSED, control_level="BANK")),
    **{
        f"a child's nominal voltage, {solver}": feeder(
            capacitor(**CLOSED, volts=12470),
            node("mill", "load", volts=12470, parent="hub", **zipped("A", base="600 kVA")),
            solver=solver,
        )
        for solver in ("NR", "FBS")
    },
    "a bank that its last phase closes": feeder(
        capacitor(**VOLT | {"voltage_set_low": 7120}, pt_phase="ABC", control_level="BANK")
    ),
    "a bank that one high phase does not open": feeder(
        capacitor(
            **VOLT | CLOSED | {"voltage_set_low": 6000, "voltage_set_high": 7170},
            pt_phase="ABC",
            control_level="BANK",
        )
    ),
    "choices by number": feeder(
        capacitor(**VOLT | {"control": 2}, pt_phase="C", control_level=0, service_status=1),
        node("second", "capacitor", parent="hub", capacitor_A=2e5, switchA=1, control=0),
        regulator("hub", "out", Control=2, Type=1, control_level=2, PT_phase="C", CT_phase="C"),
        link("switch", "out", "shop", operating_mode=0, phase_A_state=1, phase_B_state=1),
        link("switch", "shop", "hub", operating_mode=1, phase_A_state=0, phase_B_state=0),
        link(
            "fuse", "shop", "mill", current_limit=900, phase_B_status=1, mean_replacement_time=1e5
        ),
        load("out") + load("shop") + load("mill"),
    ),
    "functions, horsepower and an id": feeder(
        line("id:1", "shop").replace("id:1-", "to-"),
        node(
            "shop", "load", constant_power_A_real="(sqrt(4)*150000)", constant_power_B_real="300 hp"
        ),
        source=node("source", bustype="SWING").replace("node", "node:1"),
    ),
    "a declared property": feeder(
        "class load {\ndouble base_power;\n}\n", shop(constant_power_A=3e5, base_power=3)
    ),
    "schedules": feeder(
        DAY,
        shop(constant_power_A_real="day*3e5+4e4", constant_power_A="7+9e4j", base_power_B="day"),
    ),
    **{
        f"an inverter at its rating, power factor {factor}": feeder(
            TRUNK + node("site", "meter", parent="hub"),
            inverter("site", "ABCN", rated_power=2e5, power_factor=factor) + PANEL,
        )
        for factor in (0.9, -0.9)
    },
    "an inverter's set point": feeder(
        home("triplex_meter", power_12=500),
        inverter("home", "BS", four_quadrant_control_mode=1, P_Out=5000, Q_Out=900) + PANEL,
    ),
    "numbered connection": feeder(stepped(3, "ABCN"), solver="FBS"),
    "50 Hz": feeder(cable("concentric", "ABCN"), capacitance="true", hertz=50),
    "mesh": feeder(TIE, line("shop", "source")),
    "open tie": feeder(TIE, link("switch", "shop", "source", status="OPEN")),
    "tie closed on one phase": feeder(
        TIE,
        link(
            "switch",
            "shop",
            "source",
            operating_mode="INDIVIDUAL",
            phase_A_state="OPEN",
            phase_C_state="OPEN",
        ),
    ),
    "delta-delta, NR": feeder(
        TRUNK, transformer("hub", "shop", "DELTA_DELTA", "ABCD"), load("shop", "ABCD", 277, 90)
    ),
    "delta-delta with wye loads": feeder(stepped("DELTA_DELTA", "ABCN")),
    "unbalanced swing": feeder(
        TRUNK,
        source=node(
            "source",
            bustype="SWING",
            voltage_A="7.4+3d kV",
            voltage_B="-3600-6300j",
            voltage_C="7300+122d",
        ),
    ),
    "substation": feeder(
        TRUNK,
        source=node(
            "source",
            "substation",
            bustype="SWING",
            positive_sequence_voltage="7400+5d",
            reference_phase="PHASE_B",
        ),
    ),
    "no swing bus": feeder(TRUNK, source=node("source"), solver="FBS"),
}
# Around delta windings, GridLAB-D's voltages to ground have a zero sequence of their own.
ZERO_SEQUENCE_DIFFERS = {
    case for case in CASES if re.match("delta-wye.*NR|delta-delta,|open-delta", case)
}

EVERYTHING = feeder(
    home(plate={"shunt_impedance": "310+290j"}),
    regulated(Control="OUTPUT_VOLTAGE").removeprefix(TRUNK),
    capacitor(**VOLT, pt_phase="ABC").removeprefix(TRUNK),
    CABLES + line("shop", "yard", "ABCN", "concentric-run", "underground_line", 900) + node("yard"),
    line("yard", "barn", "CN", "taped-run", "underground_line", 900, continuous_rating=80),
    node("barn", "load", "CN", **zipped("C", base=9000), constant_current_CN=1),
    MATRIX + line("hub", "gate", "ABC", "matrix") + node("gate", "meter"),
    link("fuse", "gate", "fused", current_limit=100) + node("fused"),
    transformer("fused", "mill", "DELTA_GWYE") + load("mill", volts=277, kva=50),
    transformer("fused", "pump", "DELTA_DELTA", "ABCD") + load("pump", "ABCD", 277, 50),
    transformer("fused", "shed", "WYE_WYE", "AN") + load("shed", "AN", 277, 50),
    capacitance="true",
)
