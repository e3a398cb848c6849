"""What a block's inlet and outlet share: the child, how its stream ended, and the status.

GNU Radio stops and starts its blocks at every lock and unlock, and a block cannot tell that from a final
stop. So the child runs on, with the data that it holds, until the stream ends or the block is closed.
"""

from __future__ import annotations

import contextlib
import sys
import threading
from collections.abc import Callable
from typing import Any

from .child import Child, Command
from .exit_status import FAILED, INCOMPLETE, exit_with


class Bridge:
    """GNU Radio's starts are numbered, from 1, and called runs."""

    def __init__(self, label: str, command: Command, sets_exit_status: bool) -> None:
        self.label = label
        self.reported: Callable[[], None] = lambda: None  # is called when the status may have changed
        self._command = command
        self._sets_exit_status = sets_exit_status
        self._lock = threading.RLock()  # held while the child is replaced or closed
        self._input_ended_in = 0  # the run
        self._output_ended_in = 0
        self._begin()

    def _begin(self) -> None:
        try:
            self._child = Child(self._command, self.say, lambda: self.reported())
        except RuntimeError as error:
            raise RuntimeError(f"{self.label} cannot start: {error}") from None
        self._open = True
        self._failed = False
        self._dropped_packets = 0
        self._causes_of_drops: set[str] = set()
        self.delivered_bits = 0  # that have reached the flowgraph, if it is a decoder

    def say(self, text: str) -> None:
        with contextlib.suppress(OSError):  # a closed console must not end the thread that hears the child
            sys.stderr.write(f"{self.label}: {text}\n")

    def takes_input(self, run: int) -> bool:
        return self._output_ended_in != run

    def send(self, message: bytes, run: int, wait: bool = True) -> bool:
        """Says whether it was taken. Data after a stream's end waits for that to drain, and begins anew."""
        with self._lock:
            if not self._open and self.takes_input(run):
                self._begin_again(run)
        return self._child.send(message, wait)

    def _begin_again(self, run: int) -> None:
        try:
            self._begin()
        except RuntimeError as error:
            self._output_ended_in = run
            self._fail(FAILED, str(error))

    def drop_packet(self, cause: str) -> None:
        self._dropped_packets += 1
        if cause not in self._causes_of_drops:
            self._causes_of_drops.add(cause)
            self.say(f"warning: a packet was dropped, since {cause}")

    def end_input(self, run: int) -> None:
        self._child.input_ended = True
        self._input_ended_in = run

    def await_output(self) -> None:
        self._child.await_output()

    def receive(self, run: int) -> bytes | None:
        """The next message, if one has come. If none has, ask whether it `has_finished`."""
        child = self._child
        had_ended = child.ended and self._open
        if had_ended:
            child.await_output()  # its last messages may be on their way
        message = child.receive()
        if message is None and had_ended:
            self._conclude_after_exit(child, run)
        return message

    def has_finished(self, run: int) -> bool:
        with self._lock:
            return not self._open and run in (self._input_ended_in, self._output_ended_in)

    def end_output(self, run: int) -> None:
        """The blocks downstream want no more, or there is no more."""
        self._output_ended_in = run
        self.close()

    def close(self) -> None:
        with self._lock:
            if self._open:
                self._child.stop()
                self._conclude()

    def _conclude_after_exit(self, child: Child, run: int) -> None:
        with self._lock:
            if not self._open or child is not self._child:
                return
            status = child.status
            if not child.input_ended or status not in (0, INCOMPLETE):
                self._output_ended_in = run
            if status < 0:
                self._fail(FAILED, f"was killed by signal {-status}")
            elif status not in (0, INCOMPLETE):
                self._fail(status, f"failed, with status {status}")
            elif status == INCOMPLETE or self._dropped_packets:
                self._fail(INCOMPLETE, "lost data")
            self._conclude()

    def _conclude(self) -> None:
        self._open = False
        self._child.close()
        if self._command.decodes and self._child.was_used:
            delivered = self.delivered_bits // 8
            untaken = self._child.figures["data_bytes"] - delivered
            fate = (
                "not taken, or were in an unfinished packet" if self._command.gives_packets else "not taken"
            )
            rest = f", and {untaken:,} more were decoded but {fate}" if untaken > 0 else ""
            self.say(f"{delivered:,} bytes reached the flowgraph{rest}.")
        if self._dropped_packets:
            self.say(f"{self._dropped_packets:,} of the packets were dropped.")
        self.reported()

    def _fail(self, status: int, text: str) -> None:
        self._failed = True
        self.say(text)
        if self._sets_exit_status:
            exit_with(status)

    def status(self) -> dict[str, Any]:
        """None stands for what has not been measured."""
        figures = dict(self._child.figures)
        if self._command.decodes:
            figures["data_bytes"] = self.delivered_bits // 8
        if self._command.takes_packets:
            figures["dropped_packets"] = self._dropped_packets
        figures["lost_data"] = bool(figures.get("lost_data") or self._dropped_packets or self._failed)
        return figures
