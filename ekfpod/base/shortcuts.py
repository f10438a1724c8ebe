"""Work that numba need not do for a kernel whose callees only other kernels call.

Left alone, it compiles a callee once for each kind of caller, optimises it and makes machine code
of it, and then does both again within every caller. Here only the kernel is optimised, whole. This
uses numba's internals, and holds only while `machine_code` compiles, so a program's own use of
numba is as ever.
"""

import contextlib
import importlib
from collections.abc import Iterator
from types import CodeType
from typing import Any

import llvmlite.binding as llvm

SERIES = (0, 68)
"""Of numba. Any other compiles in its usual way."""
_WRAPPER = "_ZN7cpython"
_callees: dict[Any, Any] = {}


@contextlib.contextmanager
def taken(codegen: Any) -> Iterator[None]:
    lock, templates, machinery = (
        importlib.import_module(f"numba.core.{name}")
        for name in ("compiler_lock", "typing.templates", "compiler_machinery")
    )
    template, manager = templates._OverloadFunctionTemplate, machinery.PassManager
    usual_callee, usual_pass, usual_environment = (
        template._get_impl,
        manager._runPass,
        codegen.set_env,
    )

    def callee(self: Any, arguments: Any, keywords: Any) -> Any:
        """Ours state all of their options, and so inherit none from a caller."""
        if not {"fastmath", "error_model", "_nrt"} <= self._jit_options.keys():
            return usual_callee(self, arguments, keywords)
        if (key := (type(self), *arguments, *keywords.items())) not in _callees:
            _callees[key] = usual_callee(self, arguments, keywords)
        return _callees[key]

    def run_pass(self: Any, index: int, one: Any, state: Any) -> None:
        if not _is_idle(one.name(), state):
            usual_pass(self, index, one, state)

    def set_environment(name: str, environment: Any) -> None:
        if codegen._engine.is_symbol_defined(name):
            usual_environment(name, environment)

    with (
        lock.global_compiler_lock,
        _replaced(codegen, "_library_class", _library(codegen)),
        _replaced(codegen, "set_env", set_environment),
        _replaced(template, "_get_impl", callee),
        _replaced(manager, "_runPass", run_pass),
    ):
        yield


@contextlib.contextmanager
def _replaced(owner: Any, name: str, value: Any) -> Iterator[None]:
    usual = getattr(owner, name)
    setattr(owner, name, value)
    try:
        yield
    finally:
        setattr(owner, name, usual)


def _is_idle(name: str, state: Any) -> bool:
    """These two passes take a tenth of the time, and few functions have anything for them."""
    if name == "inline_closure_likes":
        return not any(isinstance(own, CodeType) for own in state.func_id.code.co_consts)
    if name == "nopython_rewrites":  # it fuses expressions of arrays, which must be allocated
        return not state.flags.nrt
    return False


def _builder(codegen: Any) -> Any:
    """The kernels' loops are short. Unrolled, they take longer to compile and run no faster."""
    options = llvm.create_pipeline_tuning_options(speed_level=3)
    options.loop_vectorization, options.slp_vectorization = True, False
    options.loop_unrolling = options.loop_interleaving = False
    return llvm.create_pass_builder(codegen._tm, options)


def _library(codegen: Any) -> type:
    class Library(codegen._library_class):
        is_called = False
        """By Python. If not, it stays as code for its callers to take in."""

        def _optimize_functions(self, module: Any) -> None:
            """Only so far that the callers have less to take in."""
            module.data_layout = codegen._data_layout
            for function in module.functions:
                if not function.is_declaration:
                    self.is_called |= function.name.startswith(_WRAPPER)
                    passes = llvm.create_new_function_pass_manager()
                    passes.add_sroa_pass()
                    passes.add_simplify_cfg_pass()
                    passes.add_instruction_combine_pass()
                    passes.add_refprune_pass()
                    passes.run(function, _builder(codegen))

        def _optimize_final_module(self) -> None:
            if self.is_called:
                passes = (builder := _builder(codegen)).getModulePassManager()
                passes.add_refprune_pass()
                passes.run(self._final_module, builder)

        def _finalize_final_module(self) -> None:
            if self.is_called:
                super()._finalize_final_module()
            else:
                self._finalize_dynamic_globals()
                self._finalized = True

        def get_pointer_to_function(self, name: str) -> int:
            self._ensure_finalized()
            return super().get_pointer_to_function(name) if self.is_called else 0

    return Library
