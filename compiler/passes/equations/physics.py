"""The current-voltage equations and the limits of one operating point."""

from collections.abc import Sequence
from functools import partial

import numpy as np
from scipy import sparse

from grideco.compiler.algebra.builder import Builder
from grideco.compiler.algebra.program import MODULUS, NO_FACTOR, Box, Namer, products, terms
from grideco.compiler.arrays import Floats, Integers
from grideco.compiler.model.problem import LIMIT_TOLERANCE, OperatingPoint
from grideco.compiler.network.monitored import Quantity
from grideco.compiler.passes.equations.pieces import Pieces, possible_pieces
from grideco.compiler.passes.equations.point import PointModel, Positions, parts

SMALLEST_SCALE_PU = 1e-6


def add_operating_point(
    builder: Builder, point: OperatingPoint, counts: Integers, most: Integers, tag: str
) -> PointModel:
    """Add a point's variables and rows.

    `counts` are the positions of z, `most` its upper bounds, and `tag` goes into every name.
    """
    network, limits = point.network, point.limits
    ports = len(network.ports)
    is_other = np.ones(len(limits.lower), dtype=bool)
    is_other[limits.port_quantity] = False
    quantity = np.concatenate([limits.port_quantity, np.flatnonzero(is_other)])
    lowest = np.maximum(limits.lower[quantity] - LIMIT_TOLERANCE, 0.0)
    highest = limits.upper[quantity] + LIMIT_TOLERANCE
    pieces = possible_pieces(network.loads, Box(lowest[:ports], highest[:ports]))

    unturned = sparse.vstack([network.incidence, limits.quantities.rows[is_other]], format="csr")
    turn = np.exp(1j * np.angle(unturned @ point.voltage))
    readings = sparse.csr_array(sparse.diags_array(turn.conj()) @ unturned)
    existing = network.port_power(np.abs(network.incidence @ point.voltage))
    scale = np.maximum(np.abs(existing) + abs(point.charger_power) @ most, SMALLEST_SCALE_PU)

    def at_nodes(*stems: str) -> tuple[int, Namer]:
        return _named(stems, tag, network.node_names, np.arange(len(network.node_names)))

    def at_phasors(*stems: str) -> tuple[int, Namer]:
        return _named(stems, tag, limits.quantities.labels, quantity)

    def at_ports(*stems: str) -> tuple[int, Namer]:
        return _named(stems, tag, limits.quantities.labels, limits.port_quantity)

    reach = np.repeat(highest, 2)
    voltage = builder.variables(*at_nodes("Vr", "Vi"))
    phasor = builder.variables(*at_phasors("Ur", "Ui"), -reach, reach)
    current = builder.variables(*at_ports("Ir", "Ii"))
    admittance = builder.variables(*at_ports("G", "B"))
    power = builder.variables(*at_ports("P", "Q"))
    port_voltage = phasor[: 2 * ports : 2]

    source = parts(network.source_current)
    kcl = builder.rows(*at_nodes("kcl_r", "kcl_i"), source, source)
    builder.complex_block(kcl, network.admittance, voltage)
    drawn = network.incidence.T @ sparse.diags_array(scale * turn[:ports])
    builder.complex_block(kcl, drawn, current)

    reading = builder.rows(*at_phasors("reading_r", "reading_i"), 0, 0)
    builder.linear(reading, 1, phasor)
    builder.complex_block(reading, -readings, voltage)

    # I = (G + jB)·U
    ohm = builder.rows(*at_ports("ohm_r", "ohm_i"), 0, 0)
    conductance, susceptance = admittance[::2], admittance[1::2]
    builder.linear(ohm, 1, current)
    builder.nonlinear(products(ohm[::2], -1, conductance, port_voltage))
    builder.nonlinear(products(ohm[::2], 1, susceptance, port_voltage + 1))
    builder.nonlinear(products(ohm[1::2], -1, conductance, port_voltage + 1))
    builder.nonlinear(products(ohm[1::2], -1, susceptance, port_voltage))

    # G = P / |U|² and B = −Q / |U|²
    quotient = builder.rows(*at_ports("conductance", "susceptance"), 0, 0)
    builder.linear(quotient, 1, admittance)
    builder.nonlinear(terms(MODULUS, quotient[::2], -1, power[::2], port_voltage, -2))
    builder.nonlinear(terms(MODULUS, quotient[1::2], 1, power[1::2], port_voltage, -2))

    choice = _add_choices(builder, pieces, port_voltage, network.loads.names, tag)
    demand = _add_loads(
        builder, at_ports("real_power", "reactive_power"), pieces, choice, phasor, scale
    )
    builder.linear(demand, -1, power)
    chargers = sparse.diags_array(1 / scale) @ point.charger_power
    builder.block(demand[::2], chargers.real, counts)
    builder.block(demand[1::2], chargers.imag, counts)

    limit = builder.rows(*at_phasors("limit"), lowest**2, highest**2)
    builder.nonlinear(terms(MODULUS, limit, 1, NO_FACTOR, phasor[::2], 2))

    if limits.angle is not None and limits.facing is not None:
        # Phasors are measured from their base angle, so ±Im U·cos θ ≤ Re U·sin θ.
        held = np.flatnonzero(limits.facing[quantity])
        named = _named(
            ["angle_ahead", "angle_behind"], tag, limits.quantities.labels, quantity[held]
        )
        rows = builder.rows(*named, -np.inf, LIMIT_TOLERANCE).reshape(-1, 2)
        builder.linear(rows, -np.sin(limits.angle), phasor[2 * held, None])
        builder.linear(rows, np.cos(limits.angle) * np.array([1, -1]), phasor[2 * held + 1, None])

    return PointModel(
        point.name,
        network,
        point.charger_power,
        limits,
        point.voltage,
        quantity,
        Box(lowest, highest),
        readings,
        scale,
        pieces,
        Positions(voltage, phasor, current, admittance, power, choice, kcl, reading, quotient),
    )


def _add_choices(
    builder: Builder, pieces: Pieces, port_voltage: Integers, names: Sequence[str], tag: str
) -> Integers:
    """A binary for each piece of a load that has several: one is 1, and its span holds |U|."""
    load = pieces.load[pieces.is_choice]
    span = pieces.span.take(pieces.is_choice)
    real = port_voltage[pieces.port[pieces.is_choice]]
    choice = builder.variables(*_named(["piece"], tag, names, load), 0, 1, integer=True)
    loads, first, owner = np.unique(load, return_index=True, return_inverse=True)

    one = builder.rows(*_named(["one_piece"], tag, names, loads), 1, 1)
    builder.linear(one[owner], 1, choice)

    for stem, end, sides in (
        ("piece_start", span.lower, (0.0, np.inf)),
        ("piece_end", span.upper, (-np.inf, 0.0)),
    ):
        rows = builder.rows(*_named([stem], tag, names, loads), *sides)
        builder.nonlinear(terms(MODULUS, rows, 1, NO_FACTOR, real[first], 2))
        builder.linear(rows[owner], -(end**2), choice)
    return choice


def _add_loads(
    builder: Builder,
    named: tuple[int, Namer],
    pieces: Pieces,
    choice: Integers,
    phasor: Integers,
    scale: Floats,
) -> Integers:
    """Rows equal to 0 that start with what the existing loads draw at each port."""
    factor = np.full(len(pieces.load), NO_FACTOR)
    factor[pieces.is_choice] = choice
    piece, term = np.nonzero(pieces.coefficients)
    port, factor, exponent = pieces.port[piece], factor[piece], pieces.exponents[piece, term]
    coefficient = pieces.coefficients[piece, term] / scale[port]

    varies = exponent != 0
    is_fixed, is_switched = ~varies & (factor == NO_FACTOR), ~varies & (factor != NO_FACTOR)
    fixed = np.zeros(len(scale), dtype=complex)
    np.add.at(fixed, port[is_fixed], coefficient[is_fixed])
    rows = builder.rows(*named, -parts(fixed), -parts(fixed))
    for row, value in ((rows[2 * port], coefficient.real), (rows[2 * port + 1], coefficient.imag)):
        builder.linear(row[is_switched], value[is_switched], factor[is_switched])
        builder.nonlinear(terms(MODULUS, row, value, factor, phasor[2 * port], exponent)[varies])
    return rows


def _named(
    stems: Sequence[str], tag: str, labels: Sequence[str | Quantity], index: Integers
) -> tuple[int, Namer]:
    """The size and the names of a block with one entry for each stem at each of `index`."""
    return len(stems) * len(index), partial(_names, stems, tag, labels, index)


def _names(
    stems: Sequence[str], tag: str, labels: Sequence[str | Quantity], index: Integers
) -> list[str]:
    places = (
        label if isinstance(label, str) else f"{label.kind} {label.element}.{label.phase}"
        for label in map(labels.__getitem__, index)
    )
    return [f"{stem}({tag}{place})" for place in places for stem in stems]
