"""A *stage* runs one block: it owns the block's thread and sockets, from the block's `start` to its `close`.

An `Execution` makes the stages, either directly or in child processes (process.py). A stage starts in two
steps, since an output can connect only when the address of the input that it feeds is known:

1. The new stage starts its block, binds the inputs, and gives their addresses to its `Listener`.
2. `connect` brings the addresses for the outputs, and the stage's `Pump` puts the stream through the block.
"""

import queue
import threading
from typing import Any

from sparc_stream.base.fault_log import FaultLog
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
    """Runs one block on a thread of its own. The public methods are for other threads to call.

    The sockets stay open after the block has finished, until `close`, because ZeroMQ may discard the messages
    that a closed socket has not delivered.
    """

    def __init__(self, assignment: Assignment, context: Context, listener: Listener) -> None:
        self._assignment = assignment
        self._block = assignment.block
        self._name = assignment.name
        self._context = context
        self._listener = listener
        self._closing = threading.Event()
        # This hands the argument of `connect` to the stage's thread. None means that `close` came first.
        self._targets: queue.SimpleQueue[Targets | None] = queue.SimpleQueue()
        self._outlets = {port: Outlet(context, self._closing, self._on_full) for port in assignment.outputs}
        self._inlet: Inlet | None = None
        self._pump: Pump | None = None
        self._tuning = Tuning(self._block)
        self._faults = FaultLog()
        self._thread = threading.Thread(target=self._run, name=self._name, daemon=True)
        self._thread.start()

    def connect(self, targets: Targets) -> None:
        self._targets.put(targets)

    def stop(self) -> None:
        """Tell the block that the graph is stopping. The frames under way are still processed."""
        self._block.stopping.set()

    def tune(self, settings: dict[str, Any]) -> None:
        self._tuning.tune(settings)

    def release(self, port: str, number: int) -> None:
        """End a deadlock: resume reading an input that was left unread for being too far ahead.

        The input is treated as if the others had reached this sequence number. See deadlocks.py.
        """
        assert self._inlet
        self._inlet.pacer.release(port, number)

    def report(self) -> dict[str, Any]:
        """The stage's counters and the block's statistics. The dict is empty until the block has started.

        `frames_in` counts the frames read from the first input, and `frames_done` leaves out those in a call
        of `work` that has not ended. `busy_seconds` is processor time, and `age_seconds` is a sink's sum of
        its frames' times in the graph. `kinds` says which of the block's `statistics` were given as a `Count`
        or a `Level`.
        """
        pump = self._pump
        if pump is None:
            return {}
        statistics, kinds = self._block_statistics()
        statistics |= pump.intake.statistics()
        if pump.dispatcher:
            statistics |= pump.dispatcher.statistics()
        busy_seconds = pump.busy_seconds
        # A block that runs threads of its own reports their time as a plain number called "busy_seconds".
        # A `Count` or a `Level` of that name is an ordinary statistic.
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

    def _block_statistics(self) -> tuple[dict[str, Any], dict[str, str]]:
        """The block's statistics and their kinds. A bug in one block must not hide the others' figures."""
        try:
            return values_and_kinds(self._block.statistics())
        except Exception as error:
            self._faults.warn(f"no statistics could be gathered from {self._name}: {describe(error)}")
            return {"warning": self._faults.latest}, {}

    def close(self) -> None:
        """Abort any work that is left, and have the thread close the sockets. `join` waits for that."""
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
        """Start the block, put the stream through it, and close the block even if that fails."""
        try:
            self._block.start()
            pump = self._bind_inputs()
            self._connect_outputs()
            pump.run()
            # A sink has concluded if it has all the data that it wants, even though its input may go on.
            if has_concluded(self._block):
                self._on_needing_no_more()
            pump.intake.discard_surplus()
            pump.warn_if_silent()
        except BaseException as error:
            try:
                self._close_block()
            except Exception as closing_error:  # this must not hide the first error, its likely cause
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
        """Report a wait for input, from which deadlocks.py can find a deadlock."""
        if isinstance(self._block, Queueing) and self._block.holds_frames:
            return  # the queue's sending thread can still go on, or else it reports a full output
        if self._assignment.can_deadlock and self._inlet:
            awaited, held = self._inlet.awaited_and_held()
            self._listener.waits(self._name, Wait(self._messages_sent(), awaited=awaited, held=held))

    def _on_full(self, address: str) -> None:
        """Report a wait for room in the connection to this address."""
        if self._assignment.can_deadlock:
            self._listener.waits(self._name, Wait(self._messages_sent(), full=address))

    def _messages_sent(self) -> dict[str, int]:
        by_address: dict[str, int] = {}
        for outlet in self._outlets.values():
            by_address |= outlet.messages_sent
        return by_address
