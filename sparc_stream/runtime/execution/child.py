"""The program that runs one block in a process of its own.

A `StageProcess` starts it with one argument, the file descriptor of a pipe back to the parent. process.py
describes the orders that come on standard input, and the news that goes back on that pipe.
A *stage* (stage.py) is the object that runs the block.
"""

import contextlib
import json
import os
import sys
import threading
import time
import traceback
from typing import Any

import cloudpickle
import numpy as np
import zmq

from sparc_stream.errors import describe
from sparc_stream.runtime.execution.deadlocks import Wait
from sparc_stream.runtime.execution.stage import Stage

_REPORT_SECONDS = 0.25  # how often the parent is sent the stage's counters
_EXIT_SECONDS = 0.5  # the time that the block gets to close, once the parent has closed our standard input


def _for_json(value: object) -> object:
    """Convert a statistic that JSON cannot carry: a NumPy scalar to a Python one, and all else to text."""
    return value.item() if isinstance(value, np.generic) else str(value)


class _Child:
    """Passes the parent's orders to the stage. As the stage's `Listener`, it passes news to the parent.

    Args:
        descriptor: The pipe to the parent, which takes one JSON object on each line.
    """

    def __init__(self, descriptor: int) -> None:
        self._to_parent = os.fdopen(descriptor, "w", encoding="utf-8")
        self._writing = threading.RLock()
        self._stage: Stage | None = None

    def _tell_parent(self, **message: Any) -> None:
        with self._writing, contextlib.suppress(BrokenPipeError):
            print(json.dumps(message, default=_for_json), file=self._to_parent, flush=True)

    def _send_report(self) -> None:
        with self._writing:  # so that an older report cannot be sent after a newer one
            if self._stage:
                self._tell_parent(report=self._stage.report())

    def _keep_reporting(self) -> None:
        while True:
            time.sleep(_REPORT_SECONDS)
            self._send_report()

    def ready(self, name: str, addresses: dict[str, str]) -> None:
        self._tell_parent(ready=addresses)

    def needs_no_more(self, name: str) -> None:
        self._tell_parent(needs_no_more=True)

    def waits(self, name: str, wait: Wait) -> None:
        self._tell_parent(waits=vars(wait))

    def done(self, name: str) -> None:
        self._send_report()
        self._tell_parent(done=True)

    def failed(self, name: str, error: BaseException) -> None:
        self._tell_parent(failed=describe(error), traceback="".join(traceback.format_exception(error)))

    def serve(self) -> None:
        """Run the stage until standard input closes."""
        try:
            assignment = cloudpickle.load(sys.stdin.buffer)
            self._stage = Stage(assignment, zmq.Context(), self)
            threading.Thread(target=self._keep_reporting, daemon=True).start()
            while True:
                method, *arguments = cloudpickle.load(sys.stdin.buffer)
                getattr(self._stage, method)(*arguments)
        except EOFError:
            pass
        except Exception as error:
            self.failed("", error)  # the parent knows the block's name
        if self._stage:
            self._stage.close()
            self._stage.join(_EXIT_SECONDS)


if __name__ == "__main__":
    _Child(int(sys.argv[1])).serve()
    with contextlib.suppress(OSError):
        sys.stdout.flush()
    os._exit(0)  # without waiting for threads, since the block may still be deep in a computation
