"""Machine code that numba made, run in a process that never imports numba.

Importing numba and starting its runtime take longer than a day's filter run. Its machine code needs
only three small C modules of it, and llvmlite to link. Only this module and `shortcuts` use
numba's internals.
"""

import builtins
import contextlib
import ctypes
import functools
import importlib.machinery
import importlib.util
import os
import pickle
import re
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import llvmlite.binding as llvm

from ekfpod.base import shortcuts

_OLDEST, _NEWEST = (0, 61), (0, 68)
"""The series of numba whose internals this module is known to suit."""
# Kernels unpickle the types that they return and raise. numba's own function for it imports numba.
_UNPICKLE = """
@ekfpod_loads = external global i8
declare i8* @PyBytes_FromStringAndSize(i8*, i64)
declare i8* @PyObject_CallOneArg(i8*, i8*)
declare void @Py_DecRef(i8*)
define i8* @numba_unpickle(i8* %text, i32 %size, i8* %hash) {
  %length = sext i32 %size to i64
  %bytes = call i8* @PyBytes_FromStringAndSize(i8* %text, i64 %length)
  %value = call i8* @PyObject_CallOneArg(i8* @ekfpod_loads, i8* %bytes)
  call void @Py_DecRef(i8* %bytes)
  ret i8* %value
}
"""


class MachineCode(NamedTuple):
    objects: tuple[bytes, ...]
    entry: str
    """The symbol of the function that Python calls."""
    environment: str
    """The symbol of its pointer to the `constants`."""
    constants: list[Any]
    needs: list[str]
    """The symbols that it expects of the process."""


def is_proven_here() -> bool:
    """On this system and processor, and with this series of numba."""
    package = importlib.util.find_spec("numba")
    if not (sys.platform == "linux" and os.uname().machine == "x86_64" and package):
        return False
    try:
        text = Path(str(package.origin)).with_name("_version.py").read_text()
    except OSError:
        return False
    found = re.search(r'"version": "(\d+)\.(\d+)', text)
    return found is not None and _OLDEST <= (int(found[1]), int(found[2])) <= _NEWEST


def compile_for(dispatcher: Any, arguments: tuple[Any, ...]) -> MachineCode:
    signature = tuple(map(dispatcher.typeof_pyval, arguments))
    is_known = importlib.import_module("numba").version_info.short == shortcuts.SERIES
    with shortcuts.taken(dispatcher.targetctx.codegen()) if is_known else contextlib.nullcontext():
        dispatcher.compile(signature)
    compiled = dispatcher.overloads[signature]
    library, description = compiled.library, compiled.fndesc
    declared = (f.name for f in library._final_module.functions if f.is_declaration)
    return MachineCode(
        (
            library.codegen._tm.emit_object(llvm.parse_assembly(_UNPICKLE)),
            library.serialize_using_object_code()[2][0],
        ),
        description.llvm_cpython_wrapper_name,
        description.env_name,
        list(compiled.environment.consts),
        [name for name in declared if llvm.address_of_symbol(name)],
    )


def link(code: MachineCode, function: Callable[..., Any]) -> Callable[..., Any]:
    """It checks no types: call it only with arguments like those that it was compiled for."""
    dynamic = _runtime()
    machine = llvm.Target.from_triple(llvm.get_process_triple()).create_target_machine(jit=True)
    engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), machine)
    if not all(map(llvm.address_of_symbol, code.needs)):  # such as Intel's vector maths
        importlib.import_module("numba.core.registry").cpu_target.target_context.refresh()
    for image in code.objects:
        engine.add_object_file(llvm.ObjectFileRef.from_data(image))
    engine.finalize_object()
    environment = dynamic.Environment({})
    environment.consts.extend(code.constants)
    pointer = ctypes.c_void_p.from_address(engine.get_global_value_address(code.environment))
    pointer.value = id(environment)
    module, entry = sys.modules[function.__module__], engine.get_function_address(code.entry)
    return dynamic.make_function(module, function.__name__, "", entry, environment, (engine,))


@functools.cache
def platform() -> str:
    """All that machine code depends on, besides its source."""
    numba = Path(_extension("_helperlib").__file__).with_name("_version.py").read_text()
    processor = llvm.get_host_cpu_name(), llvm.get_host_cpu_features().flatten()
    return repr((sys.version, sys.modules["numpy"].__version__, numba, processor))


@functools.cache
def _runtime() -> Any:
    """Tells LLVM of the symbols that numba would, and returns numba's maker of functions."""
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    dynamic, memory = _extension("_dynfunc"), _extension("core.runtime._nrt_python")
    memory.memsys_use_cpython_allocator()
    helpers = _extension("_helperlib").c_helpers | dynamic.c_helpers
    symbols = {f"numba_{name}": address for name, address in helpers.items()}
    symbols |= {"NRT_" * (name[0] != "_") + name: at for name, at in memory.c_helpers.items()}
    symbols |= {"_Py_NoneStruct": id(None), "ekfpod_loads": id(pickle.loads)}
    for name, value in vars(builtins).items():
        if isinstance(value, type) and issubclass(value, BaseException):
            symbols[f"PyExc_{name}"] = id(value)
    for name, address in symbols.items():
        llvm.add_symbol(name, address)
    return dynamic


@functools.cache
def _extension(name: str) -> Any:
    """A C module of numba, without the packages around it."""
    if (whole := f"numba.{name}") in sys.modules:
        return sys.modules[whole]
    package: Any = importlib.util.find_spec("numba")
    folder = Path(package.origin).parent.joinpath(*name.split(".")[:-1])
    spec: Any = importlib.machinery.PathFinder.find_spec(whole, [str(folder)])
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    sys.modules.pop(whole, None)  # a later import of numba must bind it to its package
    return module
