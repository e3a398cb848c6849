"""The program that runs one block in its own process; `process.py` is the other side."""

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

_REPORT_SECONDS = 0.25


def _plain(value: object) -> object:
    return value.item() if isinstance(value, np.generic) else str(value)


class _Child:
    """Passes the parent's orders to the stage, and the stage's news to the parent."""

    def __init__(self, descriptor: int) -> None:
        self._reports = os.fdopen(descriptor, "w", encoding="utf-8")
        self._writing = threading.RLock()
        self._stage: Stage | None = None

    def _say(self, **message: Any) -> None:
        with self._writing, contextlib.suppress(BrokenPipeError):
            print(json.dumps(message, default=_plain), file=self._reports, flush=True)

    def _report(self) -> None:
        with self._writing:
            if self._stage:
                self._say(report=self._stage.report())

    def _keep_reporting(self) -> None:
        while True:
            time.sleep(_REPORT_SECONDS)
            self._report()

    def ready(self, name: str, addresses: dict[str, str]) -> None:
        self._say(ready=addresses)

    def needs_no_more(self, name: str) -> None:
        self._say(needs_no_more=True)

    def waits(self, name: str, wait: Wait) -> None:
        self._say(waits=vars(wait))

    def done(self, name: str) -> None:
        self._report()
        self._say(done=True)

    def failed(self, name: str, error: BaseException) -> None:
        self._say(failed=describe(error), traceback="".join(traceback.format_exception(error)))

    def serve(self) -> None:
        try:
            self._stage = Stage(cloudpickle.load(sys.stdin.buffer), zmq.Context(), self)
            threading.Thread(target=self._keep_reporting, daemon=True).start()
            while True:
                method, *arguments = cloudpickle.load(sys.stdin.buffer)
                getattr(self._stage, method)(*arguments)
        except EOFError:
            pass
        except Exception as error:
            self.failed("", error)
        if self._stage:
            self._stage.close()
            self._stage.join(0.5)


if __name__ == "__main__":
    _Child(int(sys.argv[1])).serve()
    with contextlib.suppress(OSError):
        sys.stdout.flush()
    os._exit(0)  # the block may still be deep in a computation
