"""A stage, which runs one block, in a process of its own. This is the parent's side; child.py is the other.

Pickles go down the child's standard input: first its `Assignment`, and then orders, each of which is the name
of a method of `Stage` with its arguments. News comes back as lines of JSON on a second pipe. The child exits
when its input closes, so it cannot outlive its parent, however the parent dies.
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
from sparc_stream.runtime.execution.assignment import Assignment, Listener, Targets
from sparc_stream.runtime.execution.deadlocks import Wait
from sparc_stream.runtime.execution.settings import apply_settings

_GRACE_SECONDS = 1.0  # the time that a child gets to exit before it is killed


class RemoteError(SparcError):
    """An exception in another process. Its traceback is attached as a note."""


class StageProcess:
    """Stands in for a `Stage` that runs in a child process, and has the same methods."""

    def __init__(self, assignment: Assignment, listener: Listener) -> None:
        self._name = assignment.name
        self._block = assignment.block  # the caller's object; the child works on a pickled copy
        self._has_several_inputs = len(assignment.inputs) > 1
        self._listener = listener
        self._latest_report: dict[str, Any] = {}
        self._closing = False
        self._writing = threading.Lock()
        self._assignment_sent = threading.Event()
        pickled_assignment = self._pickle(assignment)
        news_pipe, childs_end = os.pipe()
        try:
            self._process = _start_child(childs_end)
        finally:
            os.close(childs_end)
        self._thread = threading.Thread(
            target=self._talk_to_child, args=(pickled_assignment, news_pipe), daemon=True
        )
        self._thread.start()

    def connect(self, targets: Targets) -> None:
        self._order("connect", targets)

    def stop(self) -> None:
        self._order("stop")

    def tune(self, settings: dict[str, Any]) -> None:
        # The caller's block is tuned first, so that a bad value raises its error here and not in the child.
        apply_settings(self._block, settings)
        self._order("tune", settings)

    def release(self, port: str, number: int) -> None:
        self._order("release", port, number)

    def report(self) -> dict[str, Any]:
        return {**self._latest_report, "pid": self._process.pid}

    def close(self) -> None:
        self._closing = True
        with self._writing, contextlib.suppress(OSError):
            assert self._process.stdin
            self._process.stdin.close()

    def join(self) -> None:
        """Give the child a moment to exit after `close`, and then kill it if it is still running."""
        self._thread.join(_GRACE_SECONDS)
        self._process.kill()
        self._process.wait()

    def _pickle(self, value: object) -> bytes:
        try:
            return cloudpickle.dumps(value)
        except Exception as error:
            raise InputError(
                f"{self._name} cannot move to another process ({error}); "
                "open files, sockets and locks in its start method"
            ) from error

    def _order(self, method: str, *arguments: object) -> None:
        """Have the child call a method of its stage."""
        order = self._pickle((method, *arguments))
        self._assignment_sent.wait()
        self._write(order)

    def _write(self, pickled: bytes) -> None:
        # Writing fails if the child has gone, which `_talk_to_child` reports.
        with self._writing, contextlib.suppress(OSError, ValueError):
            assert self._process.stdin
            self._process.stdin.write(pickled)
            self._process.stdin.flush()

    def _talk_to_child(self, pickled_assignment: bytes, news_pipe: int) -> None:
        """Send the child its assignment, and then pass on its news until it exits."""
        self._write(pickled_assignment)
        self._assignment_sent.set()
        with open(news_pipe, encoding="utf-8") as news:
            for line in news:
                if line.endswith("\n"):  # a killed child may leave half a line
                    self._pass_on(json.loads(line))
        status = self._process.wait()
        if not self._closing:
            self._listener.failed(self._name, RemoteError(f"its process {_describe_exit(status)}"))

    def _pass_on(self, message: dict[str, Any]) -> None:
        """Act on one line of the child's news: keep a report, and pass anything else to the listener."""
        match message:
            case {"report": report}:
                self._latest_report = report
                statistics = report.get("statistics", {})
                if self._has_several_inputs and "unmatched_frames" in statistics:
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


def _start_child(news_pipe: int) -> subprocess.Popen[bytes]:
    # The child must find the modules that we find, and -P keeps it from adding its working directory.
    search_path = os.pathsep.join(os.path.abspath(path) for path in sys.path)
    return subprocess.Popen(
        [sys.executable, "-P", "-m", "sparc_stream.runtime.execution.child", str(news_pipe)],
        stdin=subprocess.PIPE,
        pass_fds=[news_pipe],
        env={**os.environ, "PYTHONPATH": search_path},
        start_new_session=True,  # so that Ctrl-C reaches only the parent, which decides how to stop
    )


def _describe_exit(status: int) -> str:
    """Put a process's return code into words. A negative code is the number of the signal that killed it."""
    if status >= 0:
        return f"exited with status {status}"
    try:
        return f"was killed by {signal.Signals(-status).name}"
    except ValueError:
        return f"was killed by signal {-status}"
