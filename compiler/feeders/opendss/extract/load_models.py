"""OpenDSS's load models, piece by piece, as sums of powers of the voltage.

A model is for a load of nominal power 1 + j1 at its own rated voltage 1: the real parts of its
coefficients multiply the load's kW, and the imaginary parts its kvar.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from grideco.compiler.network.loads import Loads

Terms = dict[float, complex]  # exponent -> coefficient
LoadModel = list[tuple[float, Terms]]  # each piece's upper edge, ascending to inf, and its terms

IMPEDANCE_MODEL, ZIP_MODEL = 2, 8
# OpenDSS fades a ZIP load out by 1 / (1 + exp(-1000·(v - cut-off))): under 1e-13 this far away.
CUT_OFF_WIDTH = 0.03
_BOTH = 1 + 1j


@dataclass(frozen=True)
class LoadSettings:
    """The properties that shape a load's model."""

    number: int
    vlow: float
    vmin: float
    vmax: float
    cvr: tuple[float, float] = (1.0, 2.0)
    zipv: tuple[float, ...] = ()
    scale: float = 1.0  # the load multiplier, which spares the kvar of models 6 and 7


def load_model(load: LoadSettings) -> LoadModel:
    """The model of an OpenDSS load, with the multiplier `load.scale` applied."""
    low, middle, high = _regions(load)
    model = [
        (load.vlow, _scaled({2: _BOTH}, load.scale)),
        (load.vmin, low),
        (load.vmax, middle),
        (math.inf, high),
    ]
    cut_off = load.zipv[6] if load.number == ZIP_MODEL else 0
    if cut_off > 0:
        model.insert(1, (cut_off, {}))
    return tidy(model)


def injector_model(vmin: float, vmax: float, tail: float) -> LoadModel:
    """Constant power, continued outside `vmin` to `vmax` by `tail` times the matching impedance."""
    below, above = ({2.0: _BOTH * tail / (edge or 1) ** 2} for edge in (vmin, vmax))
    return tidy([(vmin, below), (vmax, {0: _BOTH}), (math.inf, above)])


def tabulate(placed: list[tuple[int, LoadModel, str]]) -> Loads:
    """The loads as arrays, given the port, the model and the name of each."""
    used = [
        sorted({exponent for _, terms in model for exponent in terms}) for _, model, _ in placed
    ]
    pieces = max((len(model) for _, model, _ in placed), default=1)
    width = max([1, *map(len, used)])
    edges = np.full((len(placed), pieces), np.inf)
    coefficients = np.zeros((len(placed), pieces, width), complex)
    exponents = np.zeros((len(placed), width))
    for at, ((_, model, _), own) in enumerate(zip(placed, used, strict=True)):
        exponents[at, : len(own)] = own
        for piece, (edge, terms) in enumerate(model):
            edges[at, piece] = edge
            for exponent, value in terms.items():
                coefficients[at, piece, own.index(exponent)] = value
    port = np.array([port for port, _, _ in placed], np.int64)
    return Loads(
        port, edges[:, :-1].copy(), coefficients, exponents, tuple(one[2] for one in placed)
    )


def tidy(model: LoadModel) -> LoadModel:
    """Drop empty pieces and zero terms, and merge equal neighbours. An earlier piece prevails."""
    kept: LoadModel = []
    for edge, terms in model:
        if edge > (kept[-1][0] if kept else 0):
            used = {exponent: value for exponent, value in terms.items() if value != 0}
            if kept and kept[-1][1] == used:
                kept.pop()
            kept.append((edge, used))
    return kept


def _regions(load: LoadSettings) -> tuple[Terms, Terms, Terms]:
    """The terms from vlow to vmin, from vmin to vmax, and above vmax."""
    vmax = load.vmax or 1
    power = (
        _ramp(load, 1 / load.vmin if load.vmin else 0),
        {0.0: _BOTH},
        {2.0: _BOTH / vmax**2},
    )
    current = (_ramp(load, 1), {1.0: _BOTH}, {2.0: _BOTH / vmax})
    impedance: Terms = {2.0: _BOTH}
    if load.number in (6, 7):
        below, above = 1 / load.vmin**2 if load.vmin else 0, 1 / vmax**2
        middle = _sum([{0.0: load.scale}, {0.0 if load.number == 6 else 2.0: 1j}])
        return {2: complex(load.scale * below, 1)}, middle, {2: complex(load.scale * above, 1)}
    if load.number == ZIP_MODEL:
        shares = [complex(load.zipv[at], load.zipv[at + 3]) for at in range(3)]
        regions = [
            _sum(map(weighted, parts, shares))
            for parts in zip([impedance] * 3, current, power, strict=True)
        ]
    elif load.number in (3, 4):
        watts, reactive = load.cvr if load.number == 4 else (0.0, 2.0)
        regions = [power[0], _sum([{watts: 1}, {reactive: 1j}]), power[2]]
    else:
        regions = list({1: power, 5: current}.get(load.number, (impedance,) * 3))
    low, middle, high = (_scaled(terms, load.scale) for terms in regions)
    return low, middle, high


def _ramp(load: LoadSettings, current_at_vmin: float) -> Terms:
    """The current runs straight from the impedance's at vlow to `current_at_vmin`."""
    if load.vmin <= load.vlow:
        return {}
    slope = (current_at_vmin - load.vlow) / (load.vmin - load.vlow)
    return {1: _BOTH * load.vlow * (1 - slope), 2: _BOTH * slope}


def weighted(terms: Terms, power: complex) -> Terms:
    """The terms with their real parts times the active power, and the rest times the reactive."""
    return {
        exponent: complex(value.real * power.real, value.imag * power.imag)
        for exponent, value in terms.items()
    }


def _scaled(terms: Terms, factor: float) -> Terms:
    return weighted(terms, _BOTH * factor)


def _sum(parts: Iterable[Terms]) -> Terms:
    total: Terms = {}
    for terms in parts:
        for exponent, value in terms.items():
            total[exponent] = total.get(exponent, 0) + value
    return total
