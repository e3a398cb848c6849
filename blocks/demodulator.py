"""A radio's IQ samples to frames for a decoder."""

from collections import deque
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from sparc_stream.base.fault_log import FaultLog
from sparc_stream.blocks.ports import FRAMED, IQ, LEVEL, OCCUPANCY, iq_rows, samples_of
from sparc_stream.channels.base import Channel, valid_channel
from sparc_stream.codes.code import SparcCode
from sparc_stream.edges.base import Chunk
from sparc_stream.formats.samples import SAMPLE_TYPES
from sparc_stream.monitoring.setup import Receiving
from sparc_stream.radio.framing import waveform_for
from sparc_stream.radio.receiver import FAULTS, Received, Receiver, check_channel, load_kernels
from sparc_stream.runtime.block import Block, Port
from sparc_stream.runtime.frames import Frames

_KIND = SAMPLE_TYPES["complex64"]


class Demodulator(Block, Receiving):
    """Find and equalise a waveform's frames. In: iq, in rows of any length. Out: samples.

    It adds `snr_db`, and the `noise_variance` of each sample for the decoder, to the frames' meta. Frames
    are numbered from 0 as they are found. Those from a `Modulator` keep their numbers instead, and one that
    is not found comes out wholly erased, so that a sink counts it as an error.

    Args:
        code: The code.
        channel: The channel that the decoder is given, usually a bare `awgn`.
        waveform: "ofdm", "pilots" or "plain", as at the sender.

    Example:
        >>> from sparc_stream import Awgn, Flowgraph, blocks
        >>> code, graph, sink = SparcCode(64, 16, 0.5), Flowgraph(), blocks.ArraySink()
        >>> sender = blocks.RandomSource(code, frames=2), blocks.Encoder(code), blocks.Modulator(code, "ofdm")
        >>> graph.connect(*sender, blocks.RadioSimulator(snr_db=20), Demodulator(code, Awgn(), "ofdm"), sink)
        >>> graph.run()
        >>> sink.frames.meta["noise_variance"].shape
        (2, 512)
    """

    input = Port(IQ)

    def __init__(self, code: SparcCode, channel: Channel, waveform: str) -> None:
        self.output = samples_of(code)
        self._waveform, self._channel = waveform_for(waveform, code, _KIND), valid_channel(channel)
        check_channel(channel, waveform)
        self._reset()

    def start(self) -> None:
        self._reset()
        load_kernels(self._waveform, self._channel, _KIND)

    def _reset(self) -> None:
        self._faults = FaultLog(*FAULTS, "undetected_frames")
        self._receiver = Receiver(self._waveform, self._channel, _KIND, self._faults)
        self._due: deque[tuple[int, int, Frames]] = deque()  # where a Modulator's rows start and stop
        self._items, self._numbered = 0, False

    def work(self, frames: Frames) -> Iterator[Frames]:
        for row in iq_rows(frames):
            chunk = Chunk(np.ascontiguousarray(row.data[0], np.complex64), self._items)
            self._items += len(chunk.items)
            self._numbered = FRAMED in row.meta
            if self._numbered and row.meta[FRAMED][0]:
                meta = {name: row.meta[name] for name in row.meta if name not in (FRAMED, LEVEL, OCCUPANCY)}
                self._due.append((chunk.offset, self._items, Frames(np.empty((1, 0)), row.sequence, meta)))
            yield from self._frames(self._receiver.feed(chunk))

    def finish(self) -> Iterator[Frames]:
        return self._frames(self._receiver.end())

    def _frames(self, found: Iterable[Received]) -> Iterator[Frames]:
        for received in found:
            yield from self._missed(received.middle)
            if not self._numbered:
                yield _filled(Frames(np.empty((1, 0)), [self._receiver.frames - 1]), received)
            elif self._due and self._due[0][0] <= received.middle:
                yield _filled(self._due.popleft()[2], received)
            else:
                self._faults.count("false_frames", "a frame was found where none was sent")
        yield from self._missed(self._receiver.deframer.passed)

    def _missed(self, place: int) -> Iterator[Frames]:
        while self._due and self._due[0][1] <= place:
            self._faults.counts["undetected_frames"] += 1
            yield _filled(self._due.popleft()[2], self._receiver.erased())

    def statistics(self) -> dict[str, Any]:
        return {**self._faults.counts, **self._receiver.figures(), "warning": self._faults.latest}


def _filled(blank: Frames, received: Received) -> Frames:
    meta = {name: np.asarray(value)[None] for name, value in received.meta.items()}
    return blank.with_data(received.samples[None], **meta)
