"""Compiling a kernel in another process, which leaves it in the cache.

Numba compiles one function at a time in a process, however many threads ask. In this way a receiver
compiles side by side with the decoder. The order is a pickle on the child's standard input, and the child
exits when that closes.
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
    """A failure is passed over. The caller then finds nothing in the cache, and compiles for itself."""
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


def _obey() -> None:
    gc.disable()  # this process ends before it would gain by collecting
    try:
        module, name, signature = pickle.load(sys.stdin.buffer)
        kernel = getattr(importlib.import_module(module), name)
        threading.Thread(target=_exit_with_the_parent, daemon=True).start()
        kernel.compile(signature)
    finally:
        os._exit(0)  # without the time that unloading Numba takes


if __name__ == "__main__":
    _obey()
