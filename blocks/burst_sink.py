"""Whole bursts to the encoders of GNU Radio Companion, which must know a burst's length at its start."""

from typing import Any

import numpy as np

from sparc_stream.base.arrays import Array
from sparc_stream.base.fault_log import FaultLog
from sparc_stream.blocks.modulator import Modulator
from sparc_stream.blocks.support.ports import IQ, PLACE, FramePlace, burst_ends, iq_rows, row_value
from sparc_stream.blocks.transmit_tuner import TransmitTuner
from sparc_stream.formats.endpoint import parse_frames_endpoint
from sparc_stream.io.sockets.sender import TrackedSender, undelivered
from sparc_stream.runtime.block import Port, Sink
from sparc_stream.runtime.frames import Frames

_LONGEST_BURST = 2**21  # samples, unless a single frame has more


def frames_in_a_burst(modulator: Modulator, tuner: TransmitTuner | None) -> int:
    """The most that a `BurstSink` should be made to hold."""
    samples = float(modulator._waveform.length)
    if tuner and tuner._signal_rate:
        samples *= tuner._sample_rate / tuner._signal_rate
    return max(int(_LONGEST_BURST / samples), 1)


class BurstSink(Sink):
    """Send each of a `Modulator`'s bursts to a socket as one message of complex64. In: iq."""

    input = Port(IQ)

    def __init__(self, where: str) -> None:
        self._endpoint = parse_frames_endpoint(where, output=True)
        self._faults = FaultLog("undelivered_frames")
        self._sender: TrackedSender | None = None
        self._rows: list[Array] = []  # of the burst under way
        self._frames_taken = 0
        self._frames = 0  # that have been sent

    @property
    def shortfall(self) -> str | None:
        return undelivered(self._faults)

    def start(self) -> None:
        self._sender = TrackedSender(self._endpoint, self._faults, self.stopping)

    def work(self, frames: Frames) -> None:
        for row in iq_rows(frames):
            self._rows.append(row.data[0])
            self._frames_taken = FramePlace(*row_value(row, PLACE)).ordinal + 1
            if burst_ends(row)[0]:
                self._send()

    def _send(self) -> None:
        sender = self._sender
        assert sender
        burst = np.concatenate(self._rows, dtype=np.complex64)
        self._rows = []
        if not burst.any():  # the last of a tail, which a tuner's filter has held back
            return
        sender.carry(self._frames_taken - self._frames, lambda: sender.offer(burst.tobytes()))
        sender.settle()  # which keeps bursts from piling up here
        self._frames = self._frames_taken

    def finish(self) -> None:
        assert self._sender
        if self._rows:
            self._send()
        self._sender.finish()

    def close(self) -> None:
        if self._sender:
            self._sender.close()

    def statistics(self) -> dict[str, Any]:
        return {**self._faults.counts, "warning": self._faults.latest, "shortfall": self.shortfall}
