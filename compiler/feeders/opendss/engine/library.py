"""Loading the OpenDSS library."""

import ctypes
import itertools
import sys
from types import ModuleType
from typing import cast

MODULE = "dss_python_backend"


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
