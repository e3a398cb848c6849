"""The child process that runs `sparc-stream encode` or `decode` for a block, and the sockets to and from it.

A `Bridge` owns each `Child`. Data passes over two ZeroMQ sockets in a temporary folder, and an empty message
ends the input. The child's standard error carries its messages for the user and, after a marker, its
"status": a JSON object of counts and measurements. The child sends its first status when it is ready for
data.
"""

from __future__ import annotations

import contextlib
import json
import os
import re
import shutil
import subprocess
import tempfile
import threading
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import zmq

WAIT_MS = 50  # the longest that a send or a receive holds up a block's thread

_STATUS_MARKER = "\x1estatus "  # as cli/for_companion.py writes it
_BLANKS_AND_BORDERS = " \n╭╮╰╯─│"  # the command draws a box round an error in its options
_OUR_SOCKET_URL = re.compile(r"pu(sh|ll)\+ipc://\S+/(in|out)\b")
_END_OF_INPUT = b""
_QUEUED_MESSAGES = 4  # a socket's high-water mark, except for an input of PDUs
_QUEUED_PACKETS = 8192  # for an input of PDUs; as many as one of GNU Radio's message ports holds
_LONGEST_FOLDER_BYTES = 90  # the whole path of an ipc socket can have only about 100 bytes
_SECONDS_TO_STOP = 5  # how long a child has after SIGTERM, before it is killed


class Command(NamedTuple):
    """What a child runs. The two flags say whether its input and its output are PDUs rather than streams."""

    arguments: list[str]  # starting with "encode" or "decode"
    takes_packets: bool = False
    gives_packets: bool = False

    @property
    def decodes(self) -> bool:
        return self.arguments[0] == "decode"


class Child:
    """One child process. The constructor waits until the child is ready for data, or raises RuntimeError.

    A thread reads the child's standard error. It calls `on_message` with each message for the user, and
    `on_status` each time that `status` has been updated after the first.
    """

    def __init__(
        self, command: Command, on_message: Callable[[str], None], on_status: Callable[[], None]
    ) -> None:
        self.status: dict[str, Any] = {}
        self.input_ended = False  # the bridge sets this, and `await_output` then tells the child
        self.was_used = False  # whether anything has been sent to the child
        self._on_message = on_message
        self._on_status = on_status
        self._end_was_sent = False
        self._stopping = False
        self._last_message = ""
        self._ready_or_ended = threading.Event()
        # The inlet's thread sends the data, and the outlet's thread sends the end of the input.
        self._input_lock = threading.Lock()
        self._output_lock = threading.Lock()  # any thread may close the socket
        with contextlib.ExitStack() as resources:
            folder = _make_socket_folder()
            resources.callback(shutil.rmtree, folder, ignore_errors=True)
            input_queue = _QUEUED_PACKETS if command.takes_packets else _QUEUED_MESSAGES
            self._input = resources.enter_context(_bind(zmq.PUSH, f"{folder}/in", input_queue))
            self._output = resources.enter_context(_bind(zmq.PULL, f"{folder}/out", _QUEUED_MESSAGES))
            self.process = resources.enter_context(_launch(command, folder))
            self._stderr_reader = threading.Thread(target=self._read_stderr, daemon=True)
            self._stderr_reader.start()
            resources.callback(self.stop)
            self._await_readiness()
            self._resources = resources.pop_all()  # nothing failed, so keep all these until `close`

    def _await_readiness(self) -> None:
        """Wait for the first status, and then for the child to connect to its input socket."""
        self._ready_or_ended.wait()
        if not self.status:
            cause = self._last_message.removeprefix("error: ")
            raise RuntimeError(cause or "the command ended at once")
        while not self.ended:
            has_connected = self._input.poll(WAIT_MS, zmq.POLLOUT)
            if has_connected:
                return

    def _read_stderr(self) -> None:
        assert self.process.stderr
        for line in self.process.stderr:
            message, _, status_json = line.partition(_STATUS_MARKER)
            self._take_message(message)
            if status_json.endswith("\n"):  # a child that is killed may leave half a line
                self._take_status(status_json)
        self.process.wait()
        self._ready_or_ended.set()

    def _take_message(self, text: str) -> None:
        # The user never chose our sockets, so their URLs would mean nothing in a message.
        message = _OUR_SOCKET_URL.sub("the flowgraph", text.strip(_BLANKS_AND_BORDERS))
        if not message:
            return
        self._last_message = message
        if self._is_worth_showing(message):
            self._on_message(message)

    def _is_worth_showing(self, message: str) -> bool:
        """Whether to pass a message on to the user. Some are hidden once we have told the child to stop."""
        if not self._stopping:
            return True
        # An unused child's summary would bury the error that kept the flowgraph from starting.
        if not self.was_used:
            return False
        return not message.startswith("Stopped by")  # we sent that signal ourselves

    def _take_status(self, status_json: str) -> None:
        self.status = json.loads(status_json)
        if self._ready_or_ended.is_set():
            self._on_status()
        else:
            self._ready_or_ended.set()

    @property
    def ended(self) -> bool:
        """Whether the process has exited, and all of its standard error has been read."""
        return not self._stderr_reader.is_alive()

    @property
    def exit_status(self) -> int:
        """The child's exit status, or minus the number of the signal that killed it. Valid once `ended`."""
        return self.process.returncode

    def send(self, message: bytes, wait: bool) -> bool:
        """Offer a message, and return whether it was taken. With `wait`, wait up to WAIT_MS for room.

        Nothing is taken after the end of the input.
        """
        if not self.input_ended:
            return self._send_to_socket(message, wait)
        if wait:
            _pause()
        return False

    def _send_to_socket(self, message: bytes, wait: bool) -> bool:
        with self._input_lock:
            if self._input.closed:
                return False
            try:
                self._input.send(message, flags=0 if wait else zmq.NOBLOCK)
            except zmq.Again:
                return False
            self.was_used = True
            return True

    def receive(self) -> bytes | None:
        """Return the next message of output if one has come, without waiting."""
        with self._output_lock:
            if self._output.closed or not self._output.poll(0):
                return None
            return self._output.recv()

    def await_output(self) -> None:
        """Wait up to WAIT_MS for output.

        This method also sends the end of the input, once `input_ended` is set. The inlet cannot do that,
        since the child's queue may be full at the moment when the inlet stops. The outlet keeps calling this
        method, and so can try again.
        """
        if self.input_ended and not self._end_was_sent:
            self._end_was_sent = self._send_to_socket(_END_OF_INPUT, wait=False)
        with self._output_lock:
            if not self._output.closed:
                self._output.poll(WAIT_MS)
                return
        _pause()

    def stop(self) -> None:
        """End the process now, whatever data it still holds."""
        self._stopping = True
        self.process.terminate()
        self._stderr_reader.join(_SECONDS_TO_STOP)
        self.process.kill()
        self._stderr_reader.join()

    def close(self) -> None:
        """Release the sockets and their folder, and stop the process if it still runs."""
        with self._input_lock, self._output_lock:
            self._resources.close()


def _pause() -> None:
    """Sleep in place of a wait on a socket. GNU Radio calls a block again at once, so it would spin."""
    time.sleep(WAIT_MS / 1000)


def _make_socket_folder() -> str:
    """Make a temporary folder, under /tmp if the path of the usual one would not do in a socket's URL."""
    folder = tempfile.mkdtemp(prefix="sparc-")
    if len(os.fsencode(folder)) <= _LONGEST_FOLDER_BYTES and folder.isprintable() and "?" not in folder:
        return folder
    os.rmdir(folder)
    return tempfile.mkdtemp(prefix="sparc-", dir="/tmp")


def _bind(socket_type: int, path: str, queued_messages: int) -> Any:
    socket: Any = zmq.Context.instance().socket(socket_type)
    socket.linger = 0
    socket.hwm = queued_messages
    socket.sndtimeo = WAIT_MS
    socket.bind(f"ipc://{path}")
    return socket


def _launch(command: Command, folder: str) -> subprocess.Popen[str]:
    # install.py has written down the Python that has sparc-stream, and that Python's PYTHONPATH.
    installation = json.loads(Path(__file__).with_name("launch.json").read_text())
    python = installation["python"]
    # Variables such as PYTHONHOME are meant for GNU Radio's Python, and would mislead the child's.
    environment = {name: value for name, value in os.environ.items() if not name.startswith("PYTHON")}
    environment["PYTHONPATH"] = installation["path"]
    environment["TERMINAL_WIDTH"] = "1000"  # so that an error in the options takes only one line

    source = f"pull+ipc://{folder}/in?end"
    if command.takes_packets:
        source += ",pdu"
    sink = f"push+ipc://{folder}/out?connect"
    if command.gives_packets:
        sink += ",pdu"
    arguments = [*command.arguments, "--for-companion", "--in", source, "--out", sink]
    try:
        return subprocess.Popen(
            [python, "-P", "-m", "sparc_stream.cli.tied", *arguments],  # -P: import nothing from the cwd
            env=environment,
            stdin=subprocess.PIPE,  # the child stops when this pipe closes, however this process dies
            stderr=subprocess.PIPE,
            errors="replace",
            start_new_session=True,  # Ctrl-C is for the flowgraph to act on
        )
    except OSError as error:
        raise RuntimeError(
            f"cannot run {python}: {error.strerror}; run `sparc-stream companion` again"
        ) from None
