"""Which GridLAB-D classes and properties are modelled, and which may be passed over."""

import re
from itertools import product

TRIPLEX_NODES = frozenset({"triplex_node", "triplex_meter", "triplex_load"})
NODES = TRIPLEX_NODES | {"node", "meter", "load", "capacitor", "substation"}
LINES = frozenset({"overhead_line", "underground_line", "triplex_line", "line"})
SWITCHES = frozenset({"switch", "fuse", "recloser", "sectionalizer"})
LINKS = LINES | SWITCHES | {"transformer", "regulator", "series_reactor"}

# These watch the network, or supply data, and draw no power.
OBSERVERS = re.compile(
    r"\w*(recorder|collector|dump|assert)|histogram|climate|csv_reader|weather|metrics\w*"
    r"|power_metrics|fault_check|emissions|auction|stubauction|\w+_configuration"
)
# These move taps, switches or set points as time passes.
CONTROLLERS = frozenset({"volt_var_control", "eventgen", "restoration", "sync_check"})
# Of their many properties, most concern dynamics, weather or controls that are not simulated.
GENERATORS = frozenset({"inverter", "solar", "battery"})

# The powerflow module's settings that are read.
SETTINGS = ("solver_method", "line_capacitance", "nominal_frequency", "default_resistance")

# Properties that have no bearing on a steady state.
IDLE_PROPERTY = re.compile(
    r"groupid|rank|flags|clock|load_class|load_priority|install_type|busflags|reference_bus"
    r"|voltage_?(N|[ABC][ABCN]|[12][2N])|maximum_voltage_error|(measured|prev|last|pll|sfm|GFA)_.*"
    r"|.*emergency.*|.*_(time|delay|count|tries|price|fee|energy|weight|rise|rise_.*)|price.*"
    r"|bill_.*|.*_bill|repair_dist_type|reverse_flow_control|frequency_measure_type|cool.*_type"
    r"|oil_volume|installed_insulation_life|use_thermal_model|climate|aging_.*|ambient_.*"
    r"|power_convergence_value"
)
IDLE_IN_GENERATORS = re.compile(
    r"generator_(mode|status)|weather|orientation.*|tilt_angle|latitude_angle_fix|SOLAR_\w+_MODEL"
    r"|INSTALLATION_TYPE|power_type|[VI]_(In|Out|Max)|Voc.*"
)


def _names(*groups: str) -> frozenset[str]:
    """Names parted by spaces, with choices in braces: "tap_{A,B}" is tap_A and tap_B."""
    return frozenset(
        "".join(parts)
        for pattern in " ".join(groups).split()
        for parts in product(*(part.split(",") for part in re.split("[{}]", pattern)))
    )


_ANY = "name id parent latitude longitude phases nominal_voltage schedule_skew"
_RATING = "rating.{summer,winter}.continuous"
_NODE = "bustype service_status voltage_{A,B,C} {power,shunt,current}_{A,B,C,AN,BN,CN,AB,BC,CA}"
_TRIPLEX = (
    "bustype service_status voltage_{1,2} shunt_{1,2,12} "
    "{power,current,impedance}_{1,2,12}{,_real,_reac}"
)
_LOAD = (
    "constant_{power,current,impedance}_{%s}{,_real,_reac} base_power_{%s} "
    "{power,current,impedance}_{fraction,pf}_{%s}"
)
_LINK = "from to status continuous_rating{,_A,_B,_C}"
_SWITCH = f"{_LINK} operating_mode phase_{{A,B,C}}_state switch_{{impedance,resistance,reactance}}"
_OWN = {
    "node": _NODE,
    "meter": _NODE + " meter_power_consumption",
    "triplex_node": _TRIPLEX,
    "triplex_meter": _TRIPLEX + " meter_power_consumption",
    **dict.fromkeys(LINES, f"{_LINK} length configuration"),
    **dict.fromkeys(SWITCHES, _SWITCH),
    "load": f"{_NODE} {_LOAD % ('A,B,C,AN,BN,CN,AB,BC,CA', 'A,B,C', 'A,B,C')}",
    "triplex_load": f"{_TRIPLEX} {_LOAD % (('1,2,12',) * 3)}",
    "substation": _NODE + " positive_sequence_voltage reference_phase",
    "capacitor": _NODE + " pt_phase phases_connected switch{A,B,C} capacitor_{A,B,C} control "
    "control_level cap_nominal_voltage remote_sense{,_B} "
    "{voltage,VAr,current}_{set_high,set_low,center,deadband}",
    "fuse": _LINK + " phase_{A,B,C}_status current_limit fuse_resistance",
    "series_reactor": _LINK + " phase_{A,B,C}_{impedance,resistance,reactance} rated_current_limit",
    "transformer": _LINK + " configuration",
    "regulator": _LINK + " configuration tap_{A,B,C} sense_node regulator_resistance",
    "transformer_configuration": "connect_type {primary,secondary}_voltage power{,A,B,C}_rating "
    "{impedance,resistance,reactance}{,1,2} shunt_{impedance,resistance,reactance} "
    "{no,full}_load_loss reactance_resistance_ratio",
    "regulator_configuration": "connect_type band_{center,width} {raise,lower}_taps regulation "
    "Control control_level Type tap_pos_{A,B,C} {CT,PT}_phase {current,power}_transducer_ratio "
    "compensator_{r,x}_setting_{A,B,C}",
    "line_configuration": _RATING + " conductor_{A,B,C,N} spacing {z,c}{1,2,3}{1,2,3}",
    "triplex_line_configuration": _RATING + " conductor_{1,2,N} z{1,2}{1,2} diameter "
    "insulation_thickness spacing",
    "inverter": "inverter_type generator_{status,mode} four_quadrant_control_mode rated_power "
    "inverter_efficiency power_factor {P,Q}_Out",
    "solar": "panel_type efficiency area rated_power Insolation soiling derating shading_factor",
    "battery": "",
    "line_spacing": "distance_{AB,BC,AC,AN,BN,CN,AE,BE,CE,NE}",
    "overhead_line_conductor": _RATING + " geometric_mean_radius resistance diameter",
    "triplex_line_conductor": _RATING + " geometric_mean_radius resistance",
    "underground_line_conductor": _RATING + " outer_diameter insulation_relative_permitivitty "
    "{conductor,neutral,shield}_{gmr,diameter,resistance} neutral_strands shield_thickness",
}
# Every modelled class, with the properties that are read.
PROPERTIES = {kind: _names(_ANY, own) for kind, own in _OWN.items()}
