"""A stage in a process of its own, as its parent sees it.

Orders go down the child's standard input, and JSON reports come up a second pipe. The child exits when
its input closes, so it cannot outlive its parent, however the parent dies.
"""

import contextlib
import json
import os
import signal
import subprocess
import sys
import threading
from typing import Any

import cloudpickle

from sparc_stream.errors import InputError, SparcError
from sparc_stream.runtime.execution.deadlocks import Wait
from sparc_stream.runtime.execution.settings import apply_settings
from sparc_stream.runtime.execution.stage import Assignment, Listener, Targets

_GRACE_SECONDS = 1.0


class RemoteError(SparcError):
    """An exception in another process. Its traceback is attached as a note."""


class StageProcess:
    """Has the methods of `Stage`."""

    def __init__(self, assignment: Assignment, listener: Listener) -> None:
        self._name, self._block, self._listener = assignment.name, assignment.block, listener
        first_order = self._serialise(assignment)
        self._report: dict[str, Any] = {}
        self._closing, self._joins = False, len(assignment.inputs) > 1
        self._ordering, self._assigned = threading.Lock(), threading.Event()
        reports, child_end = os.pipe()
        try:
            self._process = subprocess.Popen(
                [sys.executable, "-P", "-m", "sparc_stream.runtime.execution.child", str(child_end)],
                stdin=subprocess.PIPE,
                pass_fds=[child_end],
                env={**os.environ, "PYTHONPATH": os.pathsep.join(os.path.abspath(path) for path in sys.path)},
                start_new_session=True,  # Ctrl-C is for the parent to act on
            )
        finally:
            os.close(child_end)
        self._thread = threading.Thread(target=self._listen, args=(first_order, reports), daemon=True)
        self._thread.start()

    def connect(self, targets: Targets) -> None:
        self._send(self._serialise(("connect", targets)))

    def stop(self) -> None:
        self._send(self._serialise(("stop",)))

    def tune(self, settings: dict[str, Any]) -> None:
        apply_settings(
            self._block, settings
        )  # to the caller's copy first, so that a bad value is their error
        self._send(self._serialise(("tune", settings)))

    def release(self, port: str, number: int) -> None:
        self._send(self._serialise(("release", port, number)))

    def report(self) -> dict[str, Any]:
        return {**self._report, "pid": self._process.pid}

    def close(self) -> None:
        self._closing = True
        with self._ordering, contextlib.suppress(OSError):
            assert self._process.stdin
            self._process.stdin.close()

    def join(self) -> None:
        self._thread.join(_GRACE_SECONDS)
        self._process.kill()
        self._process.wait()

    def _serialise(self, order: object) -> bytes:
        try:
            return cloudpickle.dumps(order)
        except Exception as error:
            raise InputError(
                f"{self._name} cannot move to another process ({error}); "
                "open files, sockets and locks in its start method"
            ) from error

    def _send(self, order: bytes) -> None:
        self._assigned.wait()  # the first order is the block itself
        self._write(order)

    def _write(self, order: bytes) -> None:
        # If the child is gone, _listen says so.
        with self._ordering, contextlib.suppress(OSError, ValueError):
            assert self._process.stdin
            self._process.stdin.write(order)
            self._process.stdin.flush()

    def _listen(self, first_order: bytes, descriptor: int) -> None:
        self._write(first_order)
        self._assigned.set()
        with open(descriptor, encoding="utf-8") as reports:
            for line in reports:
                if line.endswith("\n"):  # a killed child may leave half a line
                    self._hear(json.loads(line))
        status = self._process.wait()
        if not self._closing:
            how = f"was killed by {_signal_name(-status)}" if status < 0 else f"exited with status {status}"
            self._listener.failed(self._name, RemoteError(f"its process {how}"))

    def _hear(self, message: dict[str, Any]) -> None:
        match message:
            case {"report": report}:
                self._report = report
                if "unmatched_frames" in (statistics := report.get("statistics", {})) and self._joins:
                    self._block.unmatched = statistics["unmatched_frames"]
            case {"ready": addresses}:
                self._listener.ready(self._name, addresses)
            case {"needs_no_more": _}:
                self._listener.needs_no_more(self._name)
            case {"waits": fields}:
                self._listener.waits(self._name, Wait(**fields))
            case {"done": _}:
                self._listener.done(self._name)
            case {"failed": reason, "traceback": traceback}:
                error = RemoteError(reason)
                error.add_note(traceback)
                self._listener.failed(self._name, error)


def _signal_name(number: int) -> str:
    return next((known.name for known in signal.Signals if known == number), f"signal {number}")
