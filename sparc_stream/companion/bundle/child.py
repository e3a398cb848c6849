"""One run of the sparc-stream command, and the sockets on either side of it."""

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

_MARK = "\x1estatus "  # starts the figures, among the child's messages
_BLANK = " \n╭╮╰╯─│"  # with the box round an error in the options
_OUR_SOCKET = re.compile(r"pu(sh|ll)\+ipc://\S+/(in|out)\b")
_QUEUED_MESSAGES = 4
_QUEUED_PACKETS = 8192  # as many as one of GNU Radio's message ports holds
_LONGEST_FOLDER = 90  # bytes, since the path of a socket can have only about 100
_SECONDS_TO_STOP = 5


class Command(NamedTuple):
    arguments: list[str]
    takes_packets: bool = False
    gives_packets: bool = False

    @property
    def decodes(self) -> bool:
        return self.arguments[0] == "decode"


def _socket_folder() -> str:
    folder = tempfile.mkdtemp(prefix="sparc-")
    if len(os.fsencode(folder)) <= _LONGEST_FOLDER and folder.isprintable() and "?" not in folder:
        return folder
    os.rmdir(folder)
    return tempfile.mkdtemp(prefix="sparc-", dir="/tmp")


def _launch(command: Command, folder: str) -> subprocess.Popen[str]:
    launch = json.loads(Path(__file__).with_name("launch.json").read_text())
    environment = {name: value for name, value in os.environ.items() if not name.startswith("PYTHON")}
    environment["PYTHONPATH"] = launch["path"]
    environment["TERMINAL_WIDTH"] = "1000"  # so that such an error takes one line
    source = f"pull+ipc://{folder}/in?end" + (",pdu" if command.takes_packets else "")
    sink = f"push+ipc://{folder}/out?connect" + (",pdu" if command.gives_packets else "")
    words = [*command.arguments, "--for-companion", "--in", source, "--out", sink]
    try:
        return subprocess.Popen(
            [launch["python"], "-P", "-m", "sparc_stream.cli.tied", *words],
            env=environment,
            stdin=subprocess.PIPE,  # it stops when this closes, however we die
            stderr=subprocess.PIPE,
            errors="replace",
            start_new_session=True,  # Ctrl-C is for the flowgraph to act on
        )
    except OSError as error:
        raise RuntimeError(
            f"cannot run {launch['python']}: {error.strerror}; run `sparc-stream companion` again"
        ) from None


class Child:
    """Making one waits until the command is ready for data, and raises RuntimeError if it fails first.

    `say` is called with each of its messages, and `reported` whenever it has sent its figures.
    """

    def __init__(self, command: Command, say: Callable[[str], None], reported: Callable[[], None]) -> None:
        self.figures: dict[str, Any] = {}
        self.input_ended = False
        self._end_is_marked = False
        self.was_used = False
        self._stopping = False
        self._last_message = ""
        self._ready = threading.Event()
        self._input_lock = threading.Lock()  # the inlet's thread sends the data, and the outlet's its end
        self._output_lock = threading.Lock()  # any thread may close the socket
        with contextlib.ExitStack() as held:
            folder = _socket_folder()
            held.callback(shutil.rmtree, folder, ignore_errors=True)
            room = _QUEUED_PACKETS if command.takes_packets else _QUEUED_MESSAGES
            self._input = held.enter_context(_bound(zmq.PUSH, f"{folder}/in", room))
            self._output = held.enter_context(_bound(zmq.PULL, f"{folder}/out", _QUEUED_MESSAGES))
            self._process = held.enter_context(_launch(command, folder))
            self._listener = threading.Thread(target=self._listen, args=(say, reported), daemon=True)
            self._listener.start()
            held.callback(self.stop)
            self._await_readiness()
            self._held = held.pop_all()

    def _await_readiness(self) -> None:
        self._ready.wait()
        if not self.figures:
            raise RuntimeError(self._last_message.removeprefix("error: ") or "the command ended at once")
        while not (self.ended or self._input.poll(WAIT_MS, zmq.POLLOUT)):
            pass  # it has yet to connect

    def _listen(self, say: Callable[[str], None], reported: Callable[[], None]) -> None:
        assert self._process.stderr
        for line in self._process.stderr:
            message, _, figures = line.partition(_MARK)
            if message := _OUR_SOCKET.sub("the flowgraph", message.strip(_BLANK)):
                self._last_message = message
                if self._is_worth_saying(message):
                    say(message)
            if figures.endswith("\n"):  # or it was killed in mid-line
                self.figures = json.loads(figures)
                if self._ready.is_set():
                    reported()
                self._ready.set()
        self._process.wait()
        self._ready.set()

    def _is_worth_saying(self, message: str) -> bool:
        """An unused block's summary would bury the error that kept its flowgraph from starting."""
        return not self._stopping or (self.was_used and not message.startswith("Stopped by"))

    @property
    def ended(self) -> bool:
        """Whether it has exited, and all that it said has been heard."""
        return not self._listener.is_alive()

    @property
    def status(self) -> int:
        return self._process.returncode

    def send(self, message: bytes, wait: bool) -> bool:
        """Says whether there was room for it. There is none after the end of the input."""
        if not self.input_ended:
            return self._send(message, wait)
        if wait:
            time.sleep(WAIT_MS / 1000)
        return False

    def _send(self, message: bytes, wait: bool) -> bool:
        with self._input_lock:
            if self._input.closed:
                return False
            try:
                self._input.send(message, 0 if wait else zmq.NOBLOCK)
            except zmq.Again:
                return False
            self.was_used = True
            return True

    def receive(self) -> bytes | None:
        """The next message, if one has come."""
        with self._output_lock:
            return self._output.recv() if not self._output.closed and self._output.poll(0) else None

    def await_output(self) -> None:
        """For a moment at most."""
        if self.input_ended and not self._end_is_marked:
            self._end_is_marked = self._send(b"", wait=False)
        with self._output_lock:
            if not self._output.closed:
                self._output.poll(WAIT_MS)
                return
        time.sleep(WAIT_MS / 1000)

    def stop(self) -> None:
        """End it now, whatever it still holds."""
        self._stopping = True
        self._process.terminate()
        self._listener.join(_SECONDS_TO_STOP)
        self._process.kill()
        self._listener.join()

    def close(self) -> None:
        with self._input_lock, self._output_lock:
            self._held.close()


def _bound(kind: int, path: str, room: int) -> Any:
    socket: Any = zmq.Context.instance().socket(kind)
    socket.linger = 0
    socket.hwm = room
    socket.sndtimeo = WAIT_MS
    socket.bind(f"ipc://{path}")
    return socket
