"""The decorators that have numba compile a function, once, when it is first needed.

Where `machine_code` is known to work, it links the stored code without importing numba. Anywhere
else, and after any failure of it, numba's own cache serves. That would miss a change in a callee or
a constant from another file, so each version of those gets a folder of its own.
"""

import contextlib
import functools
import importlib
import logging
import os
import sys
import threading
from collections.abc import Callable, Hashable, Iterator
from pathlib import Path
from types import FunctionType
from typing import Any, TypeVar, cast

import numpy as np

from ekfpod.base import machine_code, shortcuts
from ekfpod.base.code_cache import Busy, claimed, digest, numba_folder, store, stored
from ekfpod.base.journal import STAGE
from ekfpod.base.signatures import signature

Function = TypeVar("Function", bound=Callable[..., Any])

KERNELS: dict[str, dict[Hashable, Callable[..., Any]]] = {}
"""By name: the code that is linked, for each kind of arguments."""
LOADED: dict[tuple[str, str], None] = {}
"""The name and the signature of each kernel that this process has needed, in that order."""

# Sums may be reordered and fused, so that loops vectorise; NaN and infinity keep their meaning.
_OPTIONS = {"error_model": "numpy", "fastmath": {"contract", "reassoc", "nsz"}}
_SCALARS = int, float, np.number, np.bool_
# Of an array's flags: C order, Fortran order and writeable. With C order the second does not count.
_FLAGS = 0x403
_LAYOUTS = {own: own & ~(2 * (own & 1)) for own in range(_FLAGS + 1)}
_CALLEES: set[Callable[..., Any]] = set()
_unregistered: list[tuple[Callable[..., Any], dict[str, bool]]] = []
_unlowered: list[tuple[Callable[..., Any], Callable[..., Any]]] = []
_lock, _thread = threading.RLock(), threading.local()
_log = logging.getLogger("ekfpod")


def kernel(function: Function) -> Function:
    """Compile a function that only Python calls, and keep the machine code between runs."""
    if os.environ.get("NUMBA_DISABLE_JIT", "0") != "0":
        return function
    variants = KERNELS[name_of(function)] = {}

    @functools.wraps(function)
    def call(*arguments: Any) -> Any:
        if (kind := _kind(arguments)) not in variants:
            linked(function, arguments)
        return variants[kind](*arguments)

    return cast(Function, call)


def linked(function: Callable[..., Any], arguments: tuple[Any, ...]) -> None:
    """Make a kernel ready for such arguments."""
    with _lock:
        if (kind := _kind(arguments)) not in (variants := KERNELS[name_of(function)]):
            variants[kind] = load(function, arguments)


def routine(function: Function) -> Function:
    """For a function that kernels call, and that allocates. It is compiled as a part of them."""
    _CALLEES.add(function)
    _unregistered.append((function, {"_nrt": True}))
    return function


def helper(function: Function) -> Function:
    """The same for one that does not.

    It counts no references to the arrays it is handed, which would be a third of the filter's time.
    """
    _CALLEES.add(function)
    _unregistered.append((function, {"_nrt": False}))
    return function


def primitive(lowering: Callable[..., Any]) -> Callable[[Function], Function]:
    """For a procedure that kernels call as the LLVM code which `lowering` emits.

    Its Python body says what that code does, and runs where nothing is compiled.
    """

    def register(function: Function) -> Function:
        _CALLEES.add(function)
        _unlowered.append((function, lowering))
        return function

    return register


def _kind(value: Any) -> Any:
    """All of an argument that its numba type depends on."""
    if isinstance(value, tuple):
        return type(value), *[
            (own.dtype, own.ndim, _LAYOUTS[own.flags.num & _FLAGS])
            if isinstance(own, np.ndarray)
            else _kind(own)
            for own in value
        ]
    if isinstance(value, _SCALARS):
        return type(value)
    raise TypeError(f"A kernel takes arrays, numbers and tuples, and no {type(value).__name__}.")


def load(function: Callable[..., Any], arguments: tuple[Any, ...], wait: bool = True) -> Any:
    """Its code for such arguments, which is compiled and stored if need be.

    If another process is compiling it, this waits for that one's code, or raises `Busy`.
    """
    types = signature(arguments)
    if getattr(_thread, "only_stored", False) and (
        not _linker.is_usable or is_missing(function, types)
    ):
        raise Busy
    LOADED.setdefault((name_of(function), types))
    if _linker.is_usable:
        try:
            keys = _keys(function, types)
            if not (code := stored(function, *keys)):
                _announce(function)
                with claimed(function, wait):
                    code = stored(function, *keys) or store(
                        function, *keys, _compile(function, arguments)
                    )
            return machine_code.link(code, function)
        except Busy:
            raise
        except Exception as error:
            # A fault of the kernel's own is raised again here, and is not the linker's.
            dispatcher = _by_numba(function, arguments, wait)
            _linker.is_usable = False
            _log.warning(f"Starting more slowly, with numba's own cache, because of {error!r}.")
            return dispatcher
    return _by_numba(function, arguments, wait)


@contextlib.contextmanager
def only_stored() -> Iterator[None]:
    """For work that only saves time. A kernel that cannot be linked at once raises `Busy`."""
    _thread.only_stored = True
    try:
        yield
    finally:
        _thread.only_stored = False


def is_missing(function: Callable[..., Any], types: str) -> bool:
    """As far as that can be told without numba."""
    return _linker.is_usable and not stored(function, *_keys(function, types))


def name_of(function: Callable[..., Any]) -> str:
    return f"{function.__module__.removeprefix('ekfpod.')}:{function.__name__}"


def _version(function: Callable[..., Any]) -> str:
    modules = function.__module__, __name__, machine_code.__name__, shortcuts.__name__
    return digest(*map(_fingerprint, modules))


def _keys(function: Callable[..., Any], types: str) -> tuple[str, str]:
    switches = {key: os.environ[key] for key in sorted(os.environ) if key.startswith("NUMBA_")}
    switches.pop("NUMBA_CACHE_DIR", None)
    return _version(function), digest(types, machine_code.platform(), switches)


class _Linker:
    @functools.cached_property
    def is_usable(self) -> bool:
        return os.environ.get("EKFPOD_KERNELS") != "numba" and machine_code.is_proven_here()


_linker = _Linker()


def _by_numba(function: Callable[..., Any], arguments: tuple[Any, ...], wait: bool) -> Any:
    dispatcher = _cached_by_numba(function)
    with claimed(function, wait):
        dispatcher.compile(tuple(map(dispatcher.typeof_pyval, arguments)))
    return dispatcher


@functools.cache
def _cached_by_numba(function: Callable[..., Any]) -> Any:
    folder = numba_folder(function, _version(function))
    if folder is None or not any(folder.rglob(f"*.{function.__name__}-*")):
        _announce(function)
    numba = _with_callees()
    usual, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(folder or "")
    try:
        return numba.njit(function, **_OPTIONS, nogil=True, cache=folder is not None)
    finally:
        numba.config.CACHE_DIR = usual


def _compile(function: Callable[..., Any], arguments: tuple[Any, ...]) -> machine_code.MachineCode:
    _check_linker()
    dispatcher = _with_callees().njit(function, **_OPTIONS, nogil=True, no_cfunc_wrapper=True)
    return machine_code.compile_for(dispatcher, arguments)


def _probe(size: int) -> tuple[np.ndarray, float]:
    return np.ones(size), size / 2


@functools.cache
def _check_linker() -> None:
    """Before any code is stored: a linked function must allocate, return a tuple and raise."""
    dispatcher = _with_callees().njit(_probe, no_cfunc_wrapper=True)
    probe = machine_code.link(machine_code.compile_for(dispatcher, (1,)), _probe)
    ones, half = probe(3)
    with contextlib.suppress(ValueError):
        probe(-1)
        half = None
    if (ones.tolist(), half) != ([1.0] * 3, 1.5):
        raise RuntimeError("a linked function gave a wrong answer")


def _with_callees() -> Any:
    """numba, which has been told of all that kernels may call."""
    numba = importlib.import_module("numba")
    while _unregistered:
        callee, more = _unregistered.pop()
        only_for_kernels = {"no_cfunc_wrapper": True, "no_cpython_wrapper": True}
        numba.extending.register_jitable(**_OPTIONS, **only_for_kernels, **more)(callee)
    while _unlowered:
        _register_primitive(numba, *_unlowered.pop())
    return numba


def _register_primitive(numba: Any, callee: Any, lowering: Callable[..., Any]) -> None:
    templates = importlib.import_module("numba.core.typing.templates")

    @templates.infer_global(callee)
    class Typing(templates.AbstractTemplate):  # type: ignore[name-defined]
        def generic(self, arguments: tuple[Any, ...], _keywords: Any) -> Any:
            return numba.void(*map(numba.types.unliteral, arguments))

    numba.extending.lower_builtin(callee, numba.types.VarArg(numba.types.Any))(lowering)


def _announce(function: Callable[..., Any]) -> None:
    """The command line takes the record's `kernel` as its cue to compile others ahead."""
    _explain()
    _log.log(STAGE, "Compiling", extra={"kernel": name_of(function)})


@functools.cache
def _explain() -> None:
    _log.info("Compiling the numerical kernels. This happens once; ekfpod warm does it ahead.")


@functools.cache
def _fingerprint(module_name: str) -> str:
    """A hash of a module's source and of all it can compile in from other modules."""
    module = sys.modules[module_name]
    parts: list[Any] = [Path(str(module.__file__)).read_bytes()]
    for name, value in sorted(vars(module).items()):
        if isinstance(value, int | float):
            parts.append((name, value))
        elif isinstance(value, type) and issubclass(value, tuple):
            parts.append(getattr(value, "_fields", ()))
        elif (
            isinstance(value, FunctionType)
            and value in _CALLEES
            and value.__module__ != module_name
        ):
            parts.append(_fingerprint(value.__module__))
    return digest(*parts)
