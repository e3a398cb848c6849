"""What is changed in Numba's compiler while one of our kernels compiles. This relies on its internals."""

import contextlib
import gc
from collections.abc import Callable, Iterator
from typing import Any

import llvmlite.binding as llvm
from numba.core import event
from numba.core.codegen import JITCodeLibrary

from sparc_stream.kernels.cache import KernelCache
from sparc_stream.kernels.progress import progress


class _Part(JITCodeLibrary):  # type: ignore[misc]
    """The code of a function that only other compiled code calls, left as it was generated.

    Numba would optimise each such function with all that it calls, and make machine code of that. So the
    work on a deep call was done again at every level. Here only the kernel at the top does it, once.
    """

    def add_llvm_module(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout
        self._final_module.link_in(module)

    def finalize(self) -> None:
        self._finalize_dynamic_globals()
        self._finalized = True

    def get_pointer_to_function(self, name: str) -> int:
        self._ensure_finalized()
        return 0

    @property
    def codegen(self) -> Any:
        return _WithoutMachineCode(self._codegen)


class _Whole(JITCodeLibrary):  # type: ignore[misc]
    """The code of a kernel, which is optimised once, with all its parts."""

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
        """Numba's own two rounds, the second at level 2: level 3 takes longer and gains nothing here."""
        for settings in ({"opt": 0, "loop_vectorize": False, "cost": "cheap"}, {"opt": 2}):
            passes, builder = self._codegen._module_pass_manager(slp_vectorize=False, **settings)
            passes.run(self._final_module, builder)


def _callees_first(library: Any, found: dict[Any, None]) -> list[Any]:
    """A library and all that it needs. A finished one already holds that."""
    is_unlinked = isinstance(library, _Part) or not library._finalized
    for callee in library._linking_libraries if is_unlinked else ():
        if callee not in found:
            _callees_first(callee, found)
    found[library] = None
    return list(found)


class _WithoutMachineCode:
    """A code generator, but for the step that writes into a function's machine code."""

    def __init__(self, codegen: Any) -> None:
        self._codegen = codegen

    def __getattr__(self, name: str) -> Any:
        return getattr(self._codegen, name)

    def set_env(self, *_: object) -> None:
        pass


@contextlib.contextmanager
def _compiling(dispatcher: Any) -> Iterator[None]:
    """The kernel also gets its own copies of Numba's helper functions, such as the one for x**n.

    Numba compiles a helper with its first caller's options, and links that into every later caller. So a
    kernel would get another's reordered sums, and references to a runtime that it was built without.
    """
    context = dispatcher.targetctx
    codegen = context.codegen()

    def new_library(codegen: Any, name: str) -> Any:
        is_the_kernel = name == dispatcher.py_func.__qualname__
        return _Whole(codegen, name) if is_the_kernel else _Part(codegen, name)

    helpers, library_class, was_collecting = (
        context.cached_internal_func,
        codegen._library_class,
        gc.isenabled(),
    )
    context.cached_internal_func = {}
    codegen._library_class = new_library
    gc.disable()  # the compiler makes millions of objects that stay, and searching them for cycles is slow
    try:
        yield
    finally:
        context.cached_internal_func = helpers
        codegen._library_class = library_class
        if was_collecting:
            gc.enable()


def name_of(kernel: Callable[..., Any]) -> str:
    return f"{kernel.__module__.rpartition('.')[2]}.{kernel.__name__}"


class _Listener(event.Listener):  # type: ignore[misc]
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
        if self._under_way:  # or this began before the listener was registered
            self._under_way.pop().close()


def register() -> None:
    event.register("numba:compile", _Listener())
