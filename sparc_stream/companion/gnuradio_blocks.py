"""SPARC Encoder and SPARC Decoder, for GNU Radio's own Python. `sparc-stream companion` installs a copy.

That Python has its own NumPy, and nothing of sparc-stream. So each block runs the command as a child
process, with a sink that feeds it and a source that reads from it over ZeroMQ. The end of the input
passes through to the output, so a flowgraph that reads a file ends by itself.
"""

import contextlib
import json
import os
import shlex
import shutil
import subprocess
import sys
import tempfile
import threading
from pathlib import Path
from typing import Any

import numpy as np
import zmq
from gnuradio import gr

_DONE = -1  # what a block's work returns at its end
_WAIT_MS = 100
_INCOMPLETE = 3  # the command's exit status when data is missing
_OURS = {"--in", "--out", "--type", "--soft"}  # options that decide what its ports carry


class _Child:
    """The command, and the sockets on either side of it. The source's thread starts and stops it."""

    def __init__(self, label: str, arguments: list[str]) -> None:
        self._label, self._arguments = label, arguments
        self.started = threading.Event()

    def start(self) -> None:
        launch = json.loads(Path(__file__).with_suffix(".json").read_text())
        environment = {name: value for name, value in os.environ.items() if not name.startswith("PYTHON")}
        self.folder, self.process = tempfile.mkdtemp(prefix="sparc-"), None
        ends = "--in", f"pull+ipc://{self.folder}/in?end", "--out", f"push+ipc://{self.folder}/out?connect"
        try:
            self.process = subprocess.Popen(
                [launch["python"], "-P", "-m", "sparc_stream.cli.tied", *self._arguments, *ends],
                env=environment | {"PYTHONPATH": launch["path"]},
                stdin=subprocess.PIPE,  # it stops when this closes, however we die
                start_new_session=True,  # Ctrl-C is for the flowgraph to act on
            )
        except OSError as error:
            self._say(f"cannot run {launch['python']}: {error.strerror}; run `sparc-stream companion` again")
        self.started.set()

    @property
    def ended(self) -> bool:
        return self.process is None or self.process.poll() is not None

    def socket(self, kind: int, name: str) -> Any:
        socket: Any = zmq.Context.instance().socket(kind)
        socket.linger, socket.hwm, socket.sndtimeo, socket.rcvtimeo = 0, 16, _WAIT_MS, _WAIT_MS
        socket.bind(f"ipc://{self.folder}/{name}")
        return socket

    def stop(self) -> None:
        if self.process and not self.ended:
            self.process.terminate()
            with contextlib.suppress(subprocess.TimeoutExpired):
                self.process.wait(5)
            self.process.kill()
            self.process.wait()
        elif self.process and self.process.returncode < 0:
            self._say(f"was killed by signal {-self.process.returncode}")
        elif self.process and self.process.returncode:
            what = "lost data" if self.process.returncode == _INCOMPLETE else "failed"
            self._say(f"{what}, with status {self.process.returncode}; its own message is above")
        if self.process and self.process.stdin:
            self.process.stdin.close()
        shutil.rmtree(self.folder, ignore_errors=True)

    def _say(self, text: str) -> None:
        print(f"{self._label} {text}", file=sys.stderr, flush=True)


class _ToChild(gr.sync_block):  # type: ignore[misc]
    def __init__(self, child: _Child, item: type) -> None:
        super().__init__("to sparc-stream", [item], None)
        self._child = child
        self.socket: Any = None

    def start(self) -> bool:
        self._child.started.wait()
        self.socket = self._child.socket(zmq.PUSH, "in")
        self.ended, self.marked = False, False
        return True

    def work(self, input_items: list[Any], _: object) -> int:
        if self._child.ended:
            return _DONE
        with contextlib.suppress(zmq.Again):
            self.socket.send(input_items[0].tobytes())
            return len(input_items[0])
        return 0

    def stop(self) -> bool:
        self.ended = True  # from here on, the source's thread has the socket
        return True


class _FromChild(gr.sync_block):  # type: ignore[misc]
    def __init__(self, child: _Child, item: type, sender: _ToChild) -> None:
        super().__init__("from sparc-stream", None, [item])
        self._child, self._item, self._sender = child, item, sender

    def start(self) -> bool:
        self._child.start()
        self._socket = self._child.socket(zmq.PULL, "out")
        self._held: Any = np.empty(0, self._item)
        return True

    def work(self, _: object, output_items: list[Any]) -> int:
        sender = self._sender
        if getattr(sender, "ended", False) and not sender.marked:
            with contextlib.suppress(zmq.Again):
                sender.socket.send(b"", zmq.NOBLOCK)
                sender.marked = True
        if not len(self._held):
            ended = self._child.ended
            try:
                self._held = np.frombuffer(self._socket.recv(), self._item)
            except zmq.Again:
                return _DONE if ended else 0
        count = min(len(self._held), len(output_items[0]))
        output_items[0][:count], self._held = self._held[:count], self._held[count:]
        return count

    def stop(self) -> bool:
        self._child.stop()
        self._child.started.clear()
        self._socket.close()
        return True


class _Command(gr.hier_block2):  # type: ignore[misc]
    def __init__(
        self, label: str, takes: type, gives: type, code: str, options: str, *arguments: str
    ) -> None:
        super().__init__(label, *(gr.io_signature(1, 1, np.dtype(item).itemsize) for item in (takes, gives)))
        words = shlex.split(options)
        if ours := _OURS.intersection(word.partition("=")[0] for word in words):
            raise ValueError(f"{label} sets {min(ours)} itself; take it out of More options")
        child = _Child(label, [*arguments, *["--code", code] * bool(code), *words, "--type", "complex64"])
        self._sender = _ToChild(child, takes)
        self._reader = _FromChild(child, gives, self._sender)
        self.connect(self, self._sender)
        self.connect(self._reader, self)


class Encoder(_Command):
    """Bytes in, and a waveform's IQ samples out."""

    def __init__(self, code: str, waveform: str, channel: str, options: str) -> None:
        arguments = "encode", "--waveform", waveform, "--channel", channel
        super().__init__("SPARC Encoder", np.uint8, np.complex64, code, options, *arguments)


class Decoder(_Command):
    """IQ samples in, and bytes out, or with `soft` the LLRs of their bits."""

    def __init__(self, code: str, waveform: str, channel: str, options: str, soft: bool) -> None:
        arguments = "decode", "--waveform", waveform, "--channel", channel, *["--soft"] * soft
        super().__init__(
            "SPARC Decoder", np.complex64, np.float32 if soft else np.uint8, code, options, *arguments
        )
