"""Changes Numba's compiler while one of our kernels compiles. This relies on Numba's internals.

`jit.py` calls `register`, which listens for the start and the end of each compilation. The changes last only
from a kernel's start to its end, so other users of Numba are not affected. The main change is that a kernel
is optimised once, as a whole, with all that it calls. `shortcuts.py` has further changes.

A *library* is Numba's container for the LLVM code of one function.
"""

import contextlib
import gc
from collections.abc import Callable, Iterator
from typing import Any

import llvmlite.binding as llvm
from numba.core import event
from numba.core.codegen import JITCodeLibrary

from sparc_stream.kernels.compiler.cache import KernelCache
from sparc_stream.kernels.compiler.progress import progress
from sparc_stream.kernels.compiler.shortcuts import replaced, shortcuts


class _Part(JITCodeLibrary):  # type: ignore[misc]
    """The library of a function that only compiled code calls. Its code is left as it was generated.

    Numba would optimise each such function with all that it calls, and make machine code of the result. The
    work on a deeply nested function would then be repeated at every level. Here only the kernel at the top is
    optimised.
    """

    def add_llvm_module(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout
        self._final_module.link_in(module)

    def finalize(self) -> None:
        self._finalize_dynamic_globals()
        self._finalized = True

    def get_pointer_to_function(self, name: str) -> int:
        self._ensure_finalized()
        return 0  # a part has no machine code to point to

    @property
    def codegen(self) -> Any:
        return _WithoutMachineCode(self._codegen)


class _Whole(JITCodeLibrary):  # type: ignore[misc]
    """The library of a kernel, which is optimised once, with all its parts."""

    add_llvm_module = _Part.add_llvm_module

    def finalize(self) -> None:
        module = self._final_module
        entries = {function.name for function in module.functions if not function.is_declaration}
        # A function is linked only if it is called, so callers must come first.
        for library in reversed(_callees_first(self, {})[:-1]):
            module.link_in(library._get_module_for_linking(), preserve=True)
        for function in module.functions:
            if not (function.is_declaration or function.name in entries):
                function.linkage = llvm.Linkage.internal
        self._linking_libraries.clear()
        super().finalize()

    def _optimize_final_module(self) -> None:
        """Run a shorter form of Numba's two rounds of passes.

        The optimisation level must be 3. Level 2 would not unroll the loop over a word's bits in
        `repair.polynomials`, so the loop around it would not vectorise, and repair would take ten times as
        long.
        """
        module = self._final_module
        tuning = llvm.create_pipeline_tuning_options(speed_level=3)
        tuning.loop_vectorization = True
        tuning.loop_interleaving = False
        # The kernels that allocate are the receivers'. Unrolling their hundreds of short loops gains nothing.
        allocates = any(function.name.startswith("NRT_MemInfo_alloc") for function in module.functions)
        tuning.loop_unrolling = not allocates
        builder = llvm.create_pass_builder(self._codegen._tm, tuning)

        # Reference counts that cancel must go before the optimiser sees them, or they stay in the loops.
        first_round = llvm.create_new_module_pass_manager()
        first_round.add_always_inliner_pass()
        first_round.add_sroa_pass()
        first_round.add_simplify_cfg_pass()
        first_round.add_refprune_pass()
        first_round.run(module, builder)

        second_round = builder.getModulePassManager()
        second_round.add_refprune_pass()
        second_round.run(module, builder)


def _callees_first(library: Any, found: dict[Any, None]) -> list[Any]:
    """List a library after all the libraries that it needs. `found` is the ordered set of those so far.

    A finalised library that is not a `_Part` already contains its callees, so they are not listed.
    """
    is_unlinked = isinstance(library, _Part) or not library._finalized
    for callee in library._linking_libraries if is_unlinked else ():
        if callee not in found:
            _callees_first(callee, found)
    found[library] = None
    return list(found)


class _WithoutMachineCode:
    """Wraps Numba's code generator, and leaves out `set_env`, which writes into a function's machine code."""

    def __init__(self, codegen: Any) -> None:
        self._codegen = codegen

    def __getattr__(self, name: str) -> Any:
        return getattr(self._codegen, name)

    def set_env(self, *_: object) -> None:
        pass


@contextlib.contextmanager
def _compiling(dispatcher: Any) -> Iterator[None]:
    """Apply all our changes to the compiler, for the kernel that this dispatcher is about to compile.

    The kernel also gets its own copies of Numba's helper functions, such as the one for x**n. Numba compiles
    a helper with its first caller's options, and links that copy into every later caller. A kernel could thus
    get another kernel's reordered sums, or references to a runtime that it was built without.
    """
    context = dispatcher.targetctx

    def new_library(codegen: Any, name: str) -> Any:
        is_the_kernel = name == dispatcher.py_func.__qualname__
        return _Whole(codegen, name) if is_the_kernel else _Part(codegen, name)

    with (
        replaced(context, "cached_internal_func", {}),
        replaced(context.codegen(), "_library_class", new_library),
        shortcuts(),
        _garbage_collector_paused(),
    ):
        yield


@contextlib.contextmanager
def _garbage_collector_paused() -> Iterator[None]:
    """The compiler makes millions of objects that stay, and searching them for cycles is slow."""
    was_collecting = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_collecting:
            gc.enable()


def name_of(kernel: Callable[..., Any]) -> str:
    """A kernel's name in reports of progress, such as "iteration.decode"."""
    return f"{kernel.__module__.rpartition('.')[2]}.{kernel.__name__}"


class _Listener(event.Listener):  # type: ignore[misc]
    """Hears of every compilation in the process, and applies our changes to those of our kernels."""

    def __init__(self) -> None:
        self._under_way: list[contextlib.ExitStack] = []  # a stack, since one kernel may call another

    def on_start(self, compilation: Any) -> None:
        changes = contextlib.ExitStack()
        dispatcher = compilation.data["dispatcher"]
        if isinstance(getattr(dispatcher, "_cache", None), KernelCache):
            changes.enter_context(progress.compiling(name_of(dispatcher.py_func)))
            changes.enter_context(_compiling(dispatcher))
        self._under_way.append(changes)

    def on_end(self, _: Any) -> None:
        if self._under_way:  # empty if the compilation began before the listener was registered
            self._under_way.pop().close()


def register() -> None:
    event.register("numba:compile", _Listener())
