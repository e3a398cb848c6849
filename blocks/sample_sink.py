"""The block that modulates codewords and writes them to a radio's socket, a recording or a pipe."""

from typing import Any

from sparc_stream.base.fault_log import merged_statistics
from sparc_stream.base.files import PathLike
from sparc_stream.blocks.support.back_end import back_end
from sparc_stream.codes.code import SparcCode
from sparc_stream.radio.waveforms.framing import LENGTH_TAG
from sparc_stream.runtime.block import Sink
from sparc_stream.runtime.frames import Frames


class SampleSink(Sink):
    """Modulate codewords, and write the signal to a file, standard output or a socket. In: samples.

    This is a `Modulator` and an `IqSink` in one block. A `SampleSource` reads what it writes.

    Args:
        code: The code.
        where: The file, "-" for standard output, or a socket such as "push+tcp://127.0.0.1:5555".
        waveform, amplitude, lead_in, tail: As for `Modulator`.
        sample_type: As for `SampleSource`.
        sample_rate: The rate in hertz, for the header of a WAV or SigMF file.
        framing: How a "plain" frame is marked: "preamble", "tag", "pdu" or "aligned".
        tag_key: On a socket with tags, the key of the tag that starts each frame and gives its length.
        whole: Whether a file appears only once the stream has ended with no error.

    Example:
        >>> import numpy as np
        >>> from sparc_stream import Flowgraph, blocks
        >>> code, graph = SparcCode(64, 16, 0.5), Flowgraph()
        >>> sink = SampleSink(code, "burst.cf32", waveform="ofdm", lead_in=0, tail=0)
        >>> graph.connect(blocks.RandomSource(code, frames=1), blocks.Encoder(code), sink)
        >>> graph.run()
        >>> len(np.fromfile("burst.cf32", np.complex64))
        828
    """

    def __init__(
        self,
        code: SparcCode,
        where: PathLike,
        *,
        waveform: str = "plain",
        sample_type: str | None = None,
        sample_rate: float | None = None,
        amplitude: float | None = None,
        lead_in: int | None = None,
        tail: int | None = None,
        framing: str = "preamble",
        tag_key: str = LENGTH_TAG,
        whole: bool = False,
    ) -> None:
        self._modulator, _, self._sink = back_end(
            code,
            where,
            waveform=waveform,
            sample_type=sample_type,
            sample_rate=sample_rate,
            amplitude=amplitude,
            lead_in=lead_in,
            tail=tail,
            framing=framing,
            tag_key=tag_key,
            whole=whole,
        )
        self.input = self._modulator.input

    @property
    def shortfall(self) -> str | None:
        """A text if the peer is known to have missed frames, or else None."""
        return self._sink.shortfall

    def start(self) -> None:
        self._sink.stopping = self.stopping
        self._modulator.start()
        self._sink.start()

    def work(self, frames: Frames) -> None:
        for rows in self._modulator.work(frames):
            self._sink.work(rows)

    def finish(self) -> None:
        if tail := self._modulator.finish():
            self._sink.work(tail)
        self._sink.finish()

    def close(self) -> None:
        self._sink.close()

    def statistics(self) -> dict[str, Any]:
        return merged_statistics([self._modulator.statistics(), self._sink.statistics()])
