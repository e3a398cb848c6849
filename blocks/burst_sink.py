"""Sends whole bursts to the encoder blocks in GNU Radio Companion, which must tag a burst with its length.

A burst is a series of frames that go on the air with no pause. Its length is known only at its end, so the
sink holds the burst's samples until then. flowgraphs/sending.py uses this sink for `encode --whole-bursts`.
"""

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

_MOST_BURST_SAMPLES = 2**21  # limits the memory of a burst, though a burst may always have one whole frame


def frames_in_a_burst(modulator: Modulator, tuner: TransmitTuner | None) -> int:
    """The most frames that a burst may have, so that a `BurstSink` behind these blocks can hold it."""
    frame_samples = float(modulator._waveform.length)
    if tuner and tuner._signal_rate:
        frame_samples *= tuner._sample_rate / tuner._signal_rate
    return max(int(_MOST_BURST_SAMPLES / frame_samples), 1)


class BurstSink(Sink):
    """Send each of a `Modulator`'s bursts to a socket as one message of complex64. In: iq.

    Args:
        where: A `push` or `pub` socket, as for `ZmqSink`.
    """

    input = Port(IQ)

    def __init__(self, where: str) -> None:
        self._endpoint = parse_frames_endpoint(where, output=True)
        self._faults = FaultLog("undelivered_frames")
        self._sender: TrackedSender | None = None
        self._rows: list[Array] = []  # the samples of the burst that is being collected
        self._frames_taken = 0  # the frames that have come in, including those of that burst
        self._frames = 0  # the frames that have been sent; `SendingEnd` reads this count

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
                self._send_burst()

    def _send_burst(self) -> None:
        sender = self._sender
        assert sender
        burst = np.concatenate(self._rows, dtype=np.complex64)
        self._rows = []
        # All zeros are only the silent end of an earlier burst, which a tuner's filter had held back.
        if not burst.any():
            return
        burst_frames = self._frames_taken - self._frames
        sender.carry(burst_frames, lambda: sender.offer(burst.tobytes()))
        sender.settle()  # waits until the burst has left, so that bursts do not pile up in memory
        self._frames = self._frames_taken

    def finish(self) -> None:
        assert self._sender
        if self._rows:
            self._send_burst()
        self._sender.finish()

    def close(self) -> None:
        if self._sender:
            self._sender.close()

    def statistics(self) -> dict[str, Any]:
        return {**self._faults.counts, "warning": self._faults.latest, "shortfall": self.shortfall}
