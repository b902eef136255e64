"""A short command's fixed costs: imports, the cycle collector and the interpreter's exit.

All but `overlap_imports` change the whole process, so they act only once `main` has claimed it.
"""

import atexit
import contextlib
import gc
import importlib
import importlib.util
import os
import sys
import threading
from collections.abc import Iterator
from dataclasses import dataclass

_SETTINGS = {
    # The matrices are small, so BLAS threads only contend. NumPy reads these when it is imported.
    **dict.fromkeys(("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1"),
    "PYDANTIC_DISABLE_PLUGINS": "1",  # or it reads every installed package's entry points
}
# SciPy touches every name in NumPy, which would import these too.
_UNUSED = ("f2py", "testing", "polynomial")
_YOUNG_OBJECTS = 20_000  # between collections; at Python's 700 they take a tenth of a run


@dataclass
class _Process:
    is_ours: bool = False
    exit_code: int | None = None


_process = _Process()


def claim_process() -> None:
    """Set this process up for one command."""
    _process.is_ours = True
    for name, value in _SETTINGS.items():
        os.environ.setdefault(name, value)
    gc.set_threshold(_YOUNG_OBJECTS)
    atexit.register(_leave)  # first, so that it runs last


def is_own_process() -> bool:
    """Whether this process will end with the command."""
    return _process.is_ours


def exit_quickly(code: int) -> None:
    """Exit as usual, but without freeing every object one at a time."""
    _process.exit_code = code
    sys.exit(code)


def _leave() -> None:
    if _process.exit_code is not None:
        with contextlib.suppress(OSError, ValueError, AttributeError):  # Python then reports it
            sys.stdout.flush()
            sys.stderr.flush()
            os._exit(_process.exit_code)


@contextlib.contextmanager
def making_lasting_objects() -> Iterator[None]:
    """Keep the cycle collector from ever walking the modules and the feeder that are made here."""
    if not _process.is_ours:
        yield
        return
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()


def overlap_imports(*modules: str) -> None:
    """Load OpenDSS, which sleeps for a tenth of a second, and import `modules` meanwhile."""
    from grideco.compiler.feeders.opendss.engine import library

    if library.MODULE not in sys.modules:
        importlib.import_module("numpy")  # first, as it changes the environment that OpenDSS reads
        if _process.is_ours:
            _defer_unused_numpy()
        # The engine belongs to the thread that starts it, so it is the imports that move.
        helper = threading.Thread(target=_import_all, args=modules, daemon=True)
        helper.start()
        library.load_library()
        helper.join()


def _import_all(*modules: str) -> None:
    with contextlib.suppress(Exception):  # it is raised again where the module is needed
        for module in modules:
            importlib.import_module(module)


def _defer_unused_numpy() -> None:
    import numpy

    for name in _UNUSED:
        full_name = f"numpy.{name}"
        spec = None if full_name in sys.modules else importlib.util.find_spec(full_name)
        if spec and spec.loader:
            spec.loader = importlib.util.LazyLoader(spec.loader)
            sys.modules[full_name] = module = importlib.util.module_from_spec(spec)
            spec.loader.exec_module(module)
            setattr(numpy, name, module)
