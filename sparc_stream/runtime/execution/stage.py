"""A stage runs one block: it owns the block's thread and sockets, from the block's `start` to its `close`."""

import queue
import threading
from typing import Any

from sparc_stream.errors import describe
from sparc_stream.runtime.execution.assignment import Assignment, Listener, Targets
from sparc_stream.runtime.execution.deadlocks import Wait
from sparc_stream.runtime.execution.intake import Intake
from sparc_stream.runtime.execution.pump import Pump
from sparc_stream.runtime.execution.settings import Tuning
from sparc_stream.runtime.roles import Queueing, has_concluded
from sparc_stream.runtime.statistics import values_and_kinds
from sparc_stream.runtime.transport.connections import Aborted, Inlet, Outlet
from sparc_stream.runtime.transport.sockets import Context


class Stage:
    """Starts a block and binds its inputs at once, runs it on `connect`, and keeps its sockets until `close`.

    The sockets outlive the block's work because ZeroMQ may discard what a closed socket has not delivered.
    The public methods are for other threads to call.
    """

    def __init__(self, assignment: Assignment, context: Context, listener: Listener) -> None:
        self._assignment = assignment
        self._block = assignment.block
        self._name = assignment.name
        self._context = context
        self._listener = listener
        self._closing = threading.Event()
        self._targets: queue.SimpleQueue[Targets | None] = queue.SimpleQueue()  # None if closed first
        self._outlets = {port: Outlet(context, self._closing, self._on_full) for port in assignment.outputs}
        self._inlet: Inlet | None = None
        self._pump: Pump | None = None
        self._tuning = Tuning(self._block)
        self._thread = threading.Thread(target=self._run, name=self._name, daemon=True)
        self._thread.start()

    def connect(self, targets: Targets) -> None:
        self._targets.put(targets)

    def stop(self) -> None:
        self._block.stopping.set()

    def tune(self, settings: dict[str, Any]) -> None:
        self._tuning.tune(settings)

    def release(self, port: str, number: int) -> None:
        """End a deadlock: let an input that is held back go on, as if the others had reached this number."""
        assert self._inlet
        self._inlet.pacer.release(port, number)

    def report(self) -> dict[str, Any]:
        """The stage's counters and the block's statistics. It is empty until the block has started."""
        pump = self._pump
        if pump is None:
            return {}
        statistics, kinds = values_and_kinds(self._block.statistics())
        statistics |= pump.intake.statistics()
        if pump.dispatcher:
            statistics |= pump.dispatcher.statistics()
        busy_seconds = pump.busy_seconds
        # A block reports the time of threads that it runs itself as a bare number of this name.
        if "busy_seconds" not in kinds:
            busy_seconds += statistics.pop("busy_seconds", 0.0)
        frames_by_output = {port: outlet.frames_sent for port, outlet in self._outlets.items()}
        return {
            "frames_in": pump.intake.frames_in,
            "frames_done": pump.intake.frames_done,
            "frames_out": sum(frames_by_output.values()),
            "frames_by_output": frames_by_output,
            "busy_seconds": busy_seconds,
            "age_seconds": pump.intake.age_seconds,
            "workers": self._block.workers,
            "statistics": statistics,
            "kinds": kinds,
        }

    def close(self) -> None:
        self._closing.set()
        self.stop()
        self._targets.put(None)

    def join(self, timeout: float | None = None) -> None:
        self._thread.join(timeout)

    def _run(self) -> None:
        try:
            self._run_block()
            self._listener.done(self._name)
        except Aborted:
            pass
        except BaseException as error:
            self._fail(error)
        finally:
            self._closing.wait()
            for outlet in self._outlets.values():
                outlet.close()
            if self._inlet:
                self._inlet.close()

    def _run_block(self) -> None:
        """Start the block, put the stream through it, and close it however that ends."""
        try:
            self._block.start()
            pump = self._bind_inputs()
            self._connect_outputs()
            pump.run()
            if has_concluded(self._block):
                self._on_needing_no_more()
            pump.intake.discard_surplus()
            pump.warn_if_silent()
        except BaseException as error:
            try:
                self._close_block()
            except Exception as closing_error:  # it must not hide the first error, which is its likely cause
                error.add_note(f"Then close failed too: {describe(closing_error)}")
            raise
        self._close_block()

    def _bind_inputs(self) -> Pump:
        assignment = self._assignment
        self._inlet = Inlet(
            self._context,
            assignment.transport,
            assignment.inputs,
            assignment.inputs_sharing_a_source,
            self._closing,
        )
        intake = Intake(assignment, self._inlet, self._on_needing_no_more, self._on_idle)
        self._pump = Pump(assignment, intake, self._outlets, self._tuning, self._fail)
        self._listener.ready(self._name, self._inlet.addresses)
        return self._pump

    def _connect_outputs(self) -> None:
        """Wait for the call of `connect`, which comes once every block's inputs are bound."""
        targets = self._targets.get()
        if targets is None:
            raise Aborted
        for port, addresses in targets.items():
            self._outlets[port].connect(addresses)

    def _close_block(self) -> None:
        if self._pump and self._pump.dispatcher:
            self._pump.dispatcher.close()
        self._block.close()

    def _fail(self, error: BaseException) -> None:
        self._listener.failed(self._name, error)
        self._closing.set()

    def _on_needing_no_more(self) -> None:
        self._listener.needs_no_more(self._name)

    def _on_idle(self) -> None:
        if isinstance(self._block, Queueing) and self._block.holds_frames:
            return  # its second thread can still go on, or else reports a full output
        if self._assignment.can_deadlock and self._inlet:
            awaited, held = self._inlet.awaited_and_held()
            self._listener.waits(self._name, Wait(self._messages_sent(), awaited=awaited, held=held))

    def _on_full(self, address: str) -> None:
        if self._assignment.can_deadlock:
            self._listener.waits(self._name, Wait(self._messages_sent(), full=address))

    def _messages_sent(self) -> dict[str, int]:
        by_address: dict[str, int] = {}
        for outlet in self._outlets.values():
            by_address |= outlet.messages_sent
        return by_address
