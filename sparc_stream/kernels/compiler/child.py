"""Compiles a `@large` kernel in a child process, which leaves the result in the cache on disk.

Numba compiles one function at a time in a process, however many threads ask. With a child, a receiver's
kernel can compile at the same time as the decoder's. The child runs this module. It reads the kernel's name
and argument types as a pickle from its standard input, and exits early if that input closes.
"""

import contextlib
import gc
import importlib
import os
import pickle
import subprocess
import sys
import threading
from collections.abc import Callable
from typing import Any


def compile_in_child(function: Callable[..., Any], signature: tuple[Any, ...]) -> None:
    """Have a child compile the kernel for these argument types, and wait for the child to end.

    A failure is ignored. The caller then finds nothing in the cache, and compiles the kernel itself.
    """
    order = pickle.dumps((function.__module__, function.__name__, signature))
    with (
        contextlib.suppress(OSError),
        subprocess.Popen(
            [sys.executable, "-P", "-m", __name__],
            env=os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)},
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
        ) as child,
    ):
        assert child.stdin
        child.stdin.write(order)
        child.stdin.flush()
        child.wait()


def _exit_with_the_parent() -> None:
    sys.stdin.buffer.read()
    os._exit(1)


def _compile_as_ordered() -> None:
    gc.disable()  # this process ends before it would gain by collecting
    try:
        module, name, signature = pickle.load(sys.stdin.buffer)
        kernel = getattr(importlib.import_module(module), name)
        threading.Thread(target=_exit_with_the_parent, daemon=True).start()
        kernel.compile(signature)
    finally:
        os._exit(0)  # a normal exit would spend time on unloading Numba


if __name__ == "__main__":
    _compile_as_ordered()
