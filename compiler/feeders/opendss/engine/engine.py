"""An OpenDSS context whose circuit is read into arrays."""

from collections.abc import Container, Iterator, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from grideco.compiler.arrays import Complexes, Flags, Floats, Integers
from grideco.compiler.feeders.opendss.engine.context import (
    Context,
    EngineError,
    array_bytes,
    decoded,
    ffi,
    lib,
    properties,
    string_list,
)

__all__ = ["Elements", "Engine", "EngineError"]

_SOLVED = 1


class Engine(Context):
    def elements(self, kind: str, *, enabled: bool | None = True) -> "Elements":
        """The objects of one class. `enabled=None` takes all, and suits classes without a state."""
        found = Elements(self, kind, self._handles(kind))
        if enabled is None or not found:
            return found
        return found.where((found.integers("enabled") != 0) == enabled)

    def element(self, full_name: str) -> "Elements":
        """The one object that is called "class.name"."""
        if not (handle := self._handle(full_name)):
            raise KeyError(full_name)
        return Elements(self, full_name.partition(".")[0], [handle])

    def winding_property(self, full_name: str, winding: int, name: str) -> float:
        """A property that a transformer has once for each winding, counted from 0."""
        unit = self.element(full_name)
        selector = properties(unit.kind).index("wdg") + 1  # the winding that properties refer to
        lib.Obj_SetInt32(self._handle(full_name), selector, winding + 1, 0)
        return float((unit.integers if name == "numtaps" else unit.floats)(name)[0])

    def is_singular(self) -> bool:
        """Whether the matrix of the last solve could not be factorised."""
        scratch = ffi.new("double[]", 2 * (self.call("Circuit_Get_NumNodes") + 1))
        return bool(self.call("YMatrix_SolveSystem", scratch) != _SOLVED)

    def node_names(self) -> list[str]:
        """Each node's "bus.conductor", case-folded, in the order of the node numbers."""
        return [name.casefold() for name in self.strings("Circuit_Get_YNodeOrder")]

    def node_numbers(self, names: Sequence[str]) -> Integers:
        """The number of each of these nodes, or -1, the ground's, if the circuit lacks it."""
        number = {name: at for at, name in enumerate(self.node_names())}
        return np.array([number.get(name, -1) for name in names], dtype=np.int64)

    def bus_names(self) -> dict[str, str]:
        """Each bus's case-folded name -> OpenDSS's own."""
        return {name.casefold(): name for name in self.strings("Circuit_Get_AllBusNames")}

    def voltages(self) -> Complexes:
        """Each node's voltage (V)."""
        return self._view("YMatrix_getVpointer").copy()

    def voltages_at(self, nodes: Integers) -> Complexes:
        """The voltage (V) of each of these nodes. The ground's is 0."""
        return np.asarray(np.append(self.voltages(), 0)[nodes])

    def impose(self, voltages: Complexes) -> None:
        """Give the nodes these voltages (V), and the loads and generators their currents there."""
        self._view("YMatrix_getVpointer")[:] = voltages
        self.call("YMatrix_GetPCInjCurr")

    def source_currents(self) -> Complexes:
        """What the sources' Norton equivalents inject into each node (A)."""
        self.call("YMatrix_ZeroInjCurr")
        self.call("YMatrix_GetSourceInjCurrents")
        return self._view("YMatrix_getIpointer").copy()

    def coordinates(self) -> dict[str, tuple[float, float]]:
        """The position of each bus that has one, by its case-folded name."""
        context, buses = self.context, lib.Alt_Bus_GetListPtr(self.context)
        return {
            name: (lib.Alt_Bus_Get_X(context, buses[at]), lib.Alt_Bus_Get_Y(context, buses[at]))
            for at, name in enumerate(self.bus_names())
            if lib.Alt_Bus_Get_CoordDefined(context, buses[at])
        }

    def _view(self, function: str) -> Complexes:
        pointer = ffi.new("double**")
        self.call(function, pointer)
        size = 16 * (self.call("Circuit_Get_NumNodes") + 1)
        return np.frombuffer(ffi.buffer(pointer[0], size), complex)[1:]  # 0 is the ground


class Elements:
    """Objects of one OpenDSS class, whose properties are read for all of them at once."""

    def __init__(self, engine: Engine, kind: str, handles: list[Any]) -> None:
        self.engine, self.kind, self._handles = engine, kind, handles

    def __len__(self) -> int:
        return len(self._handles)

    def where(self, wanted: Flags | Sequence[bool]) -> "Elements":
        """Those for which `wanted` is true."""
        kept = [handle for handle, keep in zip(self._handles, wanted, strict=True) if keep]
        return Elements(self.engine, self.kind, kept)

    def among(self, full_names: Container[str]) -> "Elements":
        """Those whose "class.name" is one of these."""
        return self.where([name in full_names for name in self.full_names])

    @cached_property
    def names(self) -> list[str]:
        """Each one's name, without its class."""
        return [decoded(lib.Obj_GetName(handle)) for handle in self._handles]

    @cached_property
    def full_names(self) -> list[str]:
        """Each one's "class.name"."""
        return [f"{self.kind}.{name}" for name in self.names]

    def set_power(self, kva: Complexes) -> None:
        """Give each its kW and kvar, or a PV system the real part as its irradiance."""
        parts = {"irradiance": kva.real}
        if self.kind != "pvsystem":
            parts = {"kw": kva.real, "kvar": kva.imag}
        for name, values in parts.items() if self._handles else ():
            numbers = ffi.from_buffer("double[]", np.ascontiguousarray(values))
            lib.Batch_SetFloat64Array(self._handles, len(self), self._index(name), numbers, 0)

    def forget(self, name: str) -> None:
        """Make a property refer to no object, which no command can do for every class."""
        for handle in self._handles:
            lib.Obj_SetObject(handle, self._index(name), ffi.NULL, 0)

    def floats(self, name: str) -> Floats:
        """A real property."""
        return np.array(self._each(lib.Obj_GetFloat64, name), dtype=float)

    def integers(self, name: str) -> Integers:
        """A whole, boolean or enumerated property."""
        return np.array(self._each(lib.Obj_GetInt32, name), dtype=np.int64)

    def references(self, name: str) -> list[str]:
        """The "class.name" of the object that a property refers to, or ""."""
        return [
            f"{decoded(lib.Obj_GetClassName(other)).lower()}.{decoded(lib.Obj_GetName(other))}"
            if other
            else ""
            for other in self._each(lib.Obj_GetObject, name)
        ]

    def float_lists(self, name: str) -> list[Floats]:
        """A property that is a list of reals."""
        return self._arrays("f8", lib.Obj_GetFloat64Array, self._index(name))

    def integer_lists(self, name: str) -> list[Integers]:
        """A property that is a list of whole numbers or of choices."""
        return self._arrays("i4", lib.Obj_GetInt32Array, self._index(name))

    def nameplates(self) -> Iterator[tuple[str, int, Floats, Floats, Integers]]:
        """Each transformer's "class.name" and phases, and its windings' kV, kVA and connections."""
        phases, conns = self.integers("phases").tolist(), self.integer_lists("conns")
        kvs, kvas = self.float_lists("kvs"), self.float_lists("kvas")
        return zip(self.full_names, phases, kvs, kvas, conns, strict=True)

    def order_set(self, name: str) -> Integers:
        """When a property was last set, counted over each object's own; 0 if it never was."""
        index = self._index(name)
        return np.array([lib.Obj_GetPropSeqPtr(one)[index] for one in self._handles], np.int64)

    def bus_names(self) -> list[list[str]]:
        """Each terminal's bus, as written, with its conductors."""
        return [string_list(lib.Alt_CE_Get_BusNames, handle) for handle in self._handles]

    def nodes(self) -> list[Integers]:
        """The node at each conductor of each terminal, (terminals, conductors); -1 is ground."""
        found = self._arrays("i4", lib.Alt_CE_Get_NodeRef)
        return [
            nodes.reshape(lib.Alt_CE_Get_NumTerminals(handle), -1) - 1
            for nodes, handle in zip(found, self._handles, strict=True)
        ]

    def open_conductors(self, terminal: int = 1) -> list[list[bool]]:
        """Whether each phase conductor of one terminal is open."""
        return [
            [
                bool(lib.Alt_CE_IsOpen(handle, terminal, phase + 1))
                for phase in range(lib.Alt_CE_Get_NumPhases(handle))
            ]
            for handle in self._handles
        ]

    def admittances(self) -> list[Complexes]:
        """Each primitive admittance matrix (S), over all conductors of all terminals."""
        found = [values.view(complex) for values in self._arrays("f8", lib.Alt_CE_Get_YPrim)]
        return [values.reshape(round(len(values) ** 0.5), -1).T for values in found]

    def currents(self) -> list[Complexes]:
        """The current (A) into each conductor of each terminal."""
        return [values.view(complex) for values in self._arrays("f8", lib.Alt_CE_Get_Currents)]

    def _index(self, name: str) -> int:
        return properties(self.kind).index(name) + 1

    def _each(self, function: Any, name: str) -> list[Any]:
        index = self._index(name) if self._handles else 0
        return [function(handle, index) for handle in self._handles]

    def _arrays(self, dtype: str, function: Any, *index: int) -> list[Any]:
        calls = ((handle, *index) for handle in self._handles)
        found = array_bytes("double" if dtype == "f8" else "int32_t", function, calls)
        return [np.frombuffer(content, dtype) for content in found]
