"""A private OpenDSS context, through the C API that opendssdirect.py ships.

The C API is called directly because the Python layers over it never free a context, and read a
property one element at a time. The child process of `process` imports this, so it needs no NumPy.
"""

import ctypes
import itertools
import sys
import threading
from collections.abc import Iterable, Sequence
from functools import cache, cached_property, partial
from types import ModuleType
from typing import Any, cast

MODULE = "dss_python_backend"
_WHOLE_MATRIX = 2


def load_library() -> ModuleType:
    """The C API. The first call sleeps for a tenth of a second, without holding the GIL."""
    if MODULE not in sys.modules and sys.platform == "linux":
        _pin_environment()
    import dss_python_backend

    return cast(ModuleType, dss_python_backend)


def _pin_environment() -> None:
    """Move the table of environment variables to memory that is never freed.

    OpenDSS keeps the table's address, and reads it in each thread that first calls it. Setting a
    new variable frees the C library's own table, and such a thread would then crash.
    """
    libc = ctypes.CDLL(None)
    address = ctypes.c_void_p.in_dll(libc, "environ")
    if address.value:
        table = ctypes.cast(address, ctypes.POINTER(ctypes.c_void_p))
        count = next(at for at in itertools.count() if not table[at])
        size = (count + 1) * ctypes.sizeof(ctypes.c_void_p)
        libc.malloc.restype, libc.malloc.argtypes = ctypes.c_void_p, [ctypes.c_size_t]
        copy = libc.malloc(size)
        ctypes.memmove(copy, address, size)
        address.value = copy


class _Backend:
    """Loads the engine at its first use, so that a child process can be starting meanwhile."""

    def __init__(self, part: str) -> None:
        self._part = part

    def __getattr__(self, name: str) -> Any:
        found = getattr(getattr(load_library(), self._part), name)
        setattr(self, name, found)
        return found


ffi, lib = _Backend("ffi"), _Backend("lib")


class _Restraint:
    """Keeps OpenDSS from changing folder, running a program or opening a window while we call it.

    All contexts share these switches, a Python user's own among them, so they are put back as
    soon as none of our threads is in a call.
    """

    _SWITCHES = ("AllowChangeDir", "AllowDOScmd", "AllowEditor", "AllowForms")

    def __init__(self) -> None:
        self._lock, self._calls, self._were_on = threading.Lock(), 0, list[Any]()

    @cached_property
    def _accessors(self) -> list[tuple[Any, Any]]:
        return [
            (getattr(lib, f"DSS_Get_{at}"), getattr(lib, f"DSS_Set_{at}")) for at in self._SWITCHES
        ]

    def __enter__(self) -> None:
        with self._lock:
            if not self._calls:
                self._were_on = [switch for is_on, switch in self._accessors if is_on()]
                for switch in self._were_on:
                    switch(False)
            self._calls += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._calls -= 1
            if not self._calls:
                for switch in self._were_on:
                    switch(True)


_restrained = _Restraint()


class EngineError(RuntimeError):
    """OpenDSS refused a command."""

    def __init__(self, number: int, message: str) -> None:
        super().__init__(number, message)
        self.number, self.message = number, message

    def __str__(self) -> str:
        """OpenDSS's message on one line, without its boilerplate."""
        gist = self.message.rpartition("Error Description:")[2].partition("Probable Cause:")[0]
        return " ".join(gist.split())[:400]


def decoded(pointer: Any) -> str:
    """The text at a C pointer."""
    return str(ffi.string(pointer).decode(errors="replace")) if pointer else ""


def string_list(function: Any, *arguments: Any) -> list[str]:
    """What a function of the C API that fills a list of strings gives."""
    result, size = ffi.new("char***"), ffi.new("int32_t[4]")
    function(result, size, *arguments)
    values = [decoded(result[0][position]) for position in range(size[0])]
    lib.DSS_Dispose_PPAnsiChar(result, size[1])
    return values


def array_bytes(c_type: str, function: Any, calls: Iterable[Sequence[Any]]) -> list[bytes]:
    """What a function of the C API that fills an array gives for each list of arguments."""
    result, size = ffi.new(f"{c_type}**"), ffi.new("int32_t[4]")
    width, found = ffi.sizeof(c_type), []
    for arguments in calls:
        size[0] = 0
        function(result, size, *arguments)
        found.append(ffi.buffer(result[0], size[0] * width)[:])
    (lib.DSS_Dispose_PDouble if c_type == "double" else lib.DSS_Dispose_PInteger)(result)
    return found


class Context:
    """One fresh OpenDSS context, freed with this object."""

    def __init__(self) -> None:
        with _restrained:  # a new context would change folder
            self.context = ffi.gc(lib.ctx_New(), lib.ctx_Dispose)
        self._error = lib.ctx_Error_Get_NumberPtr(self.context)

    def call(self, function: str, *arguments: Any) -> Any:
        """Call a function of the C API that takes the context first."""
        with _restrained:
            result = getattr(lib, f"ctx_{function}")(self.context, *arguments)
        if number := self._error[0]:
            message = decoded(lib.ctx_Error_Get_Description(self.context))
            self._error[0] = 0
            raise EngineError(number, message)
        return result

    def strings(self, function: str) -> list[str]:
        """Call a function of the C API that returns a list of names."""
        return string_list(partial(self.call, function))

    def run(self, command: str) -> None:
        self.call("Text_Set_Command", command.encode(errors="replace"))

    def run_all(self, commands: Iterable[str]) -> None:
        """Run commands up to the first that fails."""
        for command in commands:
            self.run(command)

    def answer(self, command: str) -> str:
        """What a command prints."""
        self.run(command)
        return decoded(self.call("Text_Get_Result"))

    def rebuild(self) -> None:
        """Bring every admittance up to date, and forget the last solution."""
        self.run("BuildY")  # which only marks the loads as changed
        self.call("YMatrix_BuildYMatrixD", _WHOLE_MATRIX, True)
        self.call("YMatrix_Set_SolutionInitialized", False)

    def has_circuit(self) -> bool:
        return bool(self.call("DSS_Get_NumCircuits"))

    def has(self, full_name: str) -> bool:
        """Whether there is an object called "class.name"."""
        return bool(self._handle(full_name))

    def active(self) -> tuple[str, str]:
        """The class, in lower case, and the name of the object that `~` would edit."""
        if not self.has_circuit():
            return "", ""
        kind = decoded(self.call("ActiveClass_Get_ActiveClassName")).lower()
        return kind, decoded(self.call("ActiveClass_Get_Name")) if kind else ""

    def selected(self) -> str:
        """The "class.name" of the object that `property=value` would edit."""
        return decoded(self.call("DSSElement_Get_Name")) if self.has_circuit() else ""

    def names(self, kind: str) -> list[str]:
        """The name of each object of a class."""
        return [decoded(lib.Obj_GetName(handle)) for handle in self._handles(kind)]

    def settings(self, kind: str, name: str) -> dict[str, str]:
        """A property of each object of a class, as OpenDSS prints it, by the object's name."""
        return {
            decoded(lib.Obj_GetName(handle)): _setting(handle, kind, name)
            for handle in self._handles(kind)
        }

    def readings(self, kind: str, names: Sequence[str], wanted: Sequence[str]) -> list[str]:
        """Properties of these objects as OpenDSS prints them, or of a class with no `names`."""
        handles = [self._handle(f"{kind}.{name}") for name in names] or self._handles(kind)
        return [_setting(handle, kind, name) for handle in handles for name in wanted]

    def is_enabled(self, full_name: str) -> bool:
        """Whether "class.name" is an element in service."""
        handle, kind = self._handle(full_name), full_name.partition(".")[0]
        return bool(handle and lib.Obj_GetInt32(handle, properties(kind).index("enabled") + 1))

    def _handles(self, kind: str) -> list[Any]:
        index = classes()[kind]
        count = lib.Obj_GetCount(self.context, index)
        return list(lib.Obj_GetListPointer(self.context, index)[0:count]) if count else []

    def _handle(self, full_name: str) -> Any:
        kind, _, name = full_name.partition(".")
        return lib.Obj_GetHandleByName(self.context, classes()[kind], name.encode())


def _setting(handle: Any, kind: str, name: str) -> str:
    pointer = lib.Obj_GetAsString(handle, properties(kind).index(name) + 1)
    return decoded(ffi.gc(pointer, lib.DSS_Dispose_String))


@cache
def catalogue() -> Context:
    """An engine that is only asked what OpenDSS's words and defaults are."""
    engine = Context()
    engine.run("New Circuit.catalogue")
    return engine


@cache
def classes() -> dict[str, int]:
    """OpenDSS's classes, in lower case, and their numbers."""
    names = catalogue().strings("DSS_Get_Classes")
    return {name.lower(): number for number, name in enumerate(names, start=1)}


@cache
def properties(kind: str) -> tuple[str, ...]:
    """A class's properties, in lower case and in the order that unnamed values take."""
    engine = catalogue()
    lib.Obj_New(engine.context, classes()[kind], b"catalogue", True, False)
    return tuple(name.lower() for name in engine.strings("DSSElement_Get_AllPropertyNames"))


@cache
def keywords(kind: str) -> tuple[str, ...]:
    """Every "Command" or every "Option", in lower case, in the order that settles abbreviations."""
    engine = catalogue()
    count = engine.call(f"DSS_Executive_Get_Num{kind}s")
    words = (engine.call(f"DSS_Executive_Get_{kind}", at + 1) for at in range(count))
    return tuple(decoded(word).lower() for word in words)
