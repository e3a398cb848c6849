"""The bridge, which owns a block's child process and holds the state that its inlet and outlet share.

The inlet calls `send` and `end_input` from its thread, and the outlet calls `receive` and `end_output` from
another. The bridge also reports how the child ended, and gives the figures for the `status` port.

GNU Radio stops and starts its blocks whenever a flowgraph is locked and unlocked for rewiring, and a block
cannot tell such a stop from a final one. So the child runs on, with the data that it holds, until the stream
ends or the block is closed.

A "run" lasts from one of those starts to the next stop. The inlet and the outlet each count their runs from
1, and pass the number as `run`. A stream's end holds only for the run in which it happened, so a flowgraph
that has finished can be run again. The bridge then starts a new child.

A child has "drained" when it has exited and all its output has been read.
"""

from __future__ import annotations

import contextlib
import sys
import threading
from collections.abc import Callable
from typing import Any

from .child import Child, Command
from .exit_status import FAILED, INCOMPLETE, SUCCEEDED, exit_with

_NO_RUN = 0


class Bridge:
    """Runs `command` as a child process. Raises RuntimeError if the child cannot start.

    `label` is the block's name in messages to the user. With `sets_exit_status`, a failure or a loss of data
    also sets the program's exit status.
    """

    def __init__(self, label: str, command: Command, sets_exit_status: bool) -> None:
        self.label = label
        self.on_status: Callable[[], None] = lambda: None  # called when the status may have changed
        self._command = command
        self._sets_exit_status = sets_exit_status
        self._lock = threading.RLock()  # held while the child is replaced or closed
        self._input_ended_in_run = _NO_RUN
        self._output_ended_in_run = _NO_RUN
        self._start_child()

    def _start_child(self) -> None:
        try:
            # The lambda looks `on_status` up at each call, because the outlet sets it later.
            self.child = Child(self._command, on_message=self._say, on_status=lambda: self.on_status())
        except RuntimeError as error:
            raise RuntimeError(f"{self.label} cannot start: {error}") from None
        self._child_is_open = True  # stays true after the child exits, until it has drained or is closed
        self._failed = False
        self._dropped_packets = 0
        self._causes_of_drops: set[str] = set()
        self.delivered_bits = 0  # the decoded bits that the outlet has put into the flowgraph

    def _say(self, text: str) -> None:
        """Show the user a message on standard error, with the block's name."""
        # A closed console must not end the thread that reads the child's messages.
        with contextlib.suppress(OSError):
            sys.stderr.write(f"{self.label}: {text}\n")

    def takes_input(self, run: int) -> bool:
        """Whether the inlet should go on. Input is of no use once the output has ended in this run."""
        return self._output_ended_in_run != run

    def send(self, message: bytes, run: int, wait: bool = True) -> bool:
        """Offer a message to the child, and return whether it was taken. `wait` is as for `Child.send`.

        After a stream's end, messages are refused until the old child has drained. The next message of a
        later run then starts a new child.
        """
        with self._lock:
            if not self._child_is_open and self.takes_input(run):
                self._restart_child(run)
        return self.child.send(message, wait)

    def _restart_child(self, run: int) -> None:
        try:
            self._start_child()
        except RuntimeError as error:
            self._output_ended_in_run = run
            self._fail(FAILED, str(error))

    def drop_packet(self, cause: str) -> None:
        """Count a packet that could not be sent, and warn once about each cause."""
        self._dropped_packets += 1
        if cause not in self._causes_of_drops:
            self._causes_of_drops.add(cause)
            self._say(f"warning: a packet was dropped, since {cause}")

    def end_input(self, run: int) -> None:
        """Note that the blocks upstream have finished. The child exits once it has put out all its data."""
        self.child.input_ended = True
        self._input_ended_in_run = run

    def await_output(self) -> None:
        self.child.await_output()

    def receive(self, run: int) -> bytes | None:
        """Return the child's next message, or None. After None, `has_finished` says whether more can come."""
        child = self.child
        # The exit is tested before the socket is read, so that output sent just before the exit is not lost.
        is_draining = child.ended and self._child_is_open
        if is_draining:
            child.await_output()  # the child's last messages may still be on their way
        message = child.receive()
        if message is None and is_draining:
            self._handle_exit(child, run)
        return message

    def has_finished(self, run: int) -> bool:
        """Whether the stream has ended in this run, and the child has no more to give."""
        with self._lock:
            stream_ended = run in (self._input_ended_in_run, self._output_ended_in_run)
            return stream_ended and not self._child_is_open

    def end_output(self, run: int) -> None:
        """Close the child, because the blocks downstream want no more output or the child has no more."""
        self._output_ended_in_run = run
        self.close()

    def close(self) -> None:
        with self._lock:
            if self._child_is_open:
                self.child.stop()
                self._close_child()

    def _handle_exit(self, child: Child, run: int) -> None:
        """Report how a child ended, once it has exited by itself and has drained."""
        with self._lock:
            if not self._child_is_open or child is not self.child:
                return  # another thread has closed or replaced the child
            exit_status = child.exit_status
            has_failed = exit_status not in (SUCCEEDED, INCOMPLETE)
            if has_failed or not child.input_ended:
                self._output_ended_in_run = run  # so that further input does not start another child
            if exit_status < 0:
                self._fail(FAILED, f"was killed by signal {-exit_status}")
            elif has_failed:
                self._fail(exit_status, f"failed, with status {exit_status}")
            elif exit_status == INCOMPLETE or self._dropped_packets:
                self._fail(INCOMPLETE, "lost data")
            self._close_child()

    def _close_child(self) -> None:
        """Release the sockets of a child that has exited, and show the user the final counts."""
        self._child_is_open = False
        self.child.close()
        if self._command.decodes and self.child.was_used:
            self._say(self._delivery_summary())
        if self._dropped_packets:
            self._say(f"{self._dropped_packets:,} of the packets were dropped.")
        self.on_status()

    def _delivery_summary(self) -> str:
        delivered = self.delivered_bits // 8
        undelivered = self.child.status["data_bytes"] - delivered
        summary = f"{delivered:,} bytes reached the flowgraph"
        if undelivered > 0:
            summary += f", and {undelivered:,} more were decoded but not taken"
            if self._command.gives_packets:
                summary += ", or were in an unfinished packet"
        return f"{summary}."

    def _fail(self, exit_status: int, text: str) -> None:
        self._failed = True
        self._say(text)
        if self._sets_exit_status:
            exit_with(exit_status)

    def status(self) -> dict[str, Any]:
        """Return the figures for the block's `status` port. A figure that has not been measured is None."""
        status = dict(self.child.status)
        if self._command.decodes:
            status["data_bytes"] = self.delivered_bits // 8
        if self._command.takes_packets:
            status["dropped_packets"] = self._dropped_packets
        child_lost_data = bool(status.get("lost_data"))
        status["lost_data"] = child_lost_data or self._dropped_packets > 0 or self._failed
        return status
