"""What `sparc-stream encode` runs: the graph of encode.py, with its blocks made from the options."""

from typing import Any

from sparc_stream import Channel, SparcCode, blocks
from sparc_stream.blocks.burst_sink import BurstSink, frames_in_a_burst
from sparc_stream.blocks.support.back_end import back_end
from sparc_stream.flowgraphs.encode import encode
from sparc_stream.formats.endpoint import PathEndpoint
from sparc_stream.radio.waveforms.framing import check_hard_bits


class SendingEnd:
    """Builds a graph from bytes or a test pattern to samples, and reports on its run.

    Args:
        code: The code.
        channel: The channel. If its input is binary, only the signs of each codeword are sent.
        data: A file, "-" or a socket to read the bytes from.
        recording: A file, "-" or a socket to write the samples to.
        pattern: The seed of a test pattern to send in place of the data, or None.
        pattern_frames: The pattern's length in frames; 0 is endless.
        repair, loop, idle_exit: As for `ByteSource`.
        frames_per_second: As for `Throttle`.
        whole_bursts: Send each burst as one message, for the blocks of GNU Radio Companion.
        sample_settings: The keywords of `back_end`.

    Attributes:
        graph: The flowgraph, not yet started.
        whole: Whether the stream is sure to end, so that a recording can appear complete or not at all.
    """

    def __init__(
        self,
        code: SparcCode,
        channel: Channel,
        data: str,
        recording: str,
        *,
        pattern: int | None,
        pattern_frames: int,
        repair: str | None,
        loop: bool,
        idle_exit: float | None,
        frames_per_second: float | None,
        whole_bursts: bool,
        **sample_settings: Any,
    ) -> None:
        source: blocks.ByteSource | blocks.PatternSource
        if pattern is None:
            source = blocks.ByteSource(code, data, idle_exit=idle_exit, repair=repair, loop=loop)
        else:
            source = blocks.PatternSource(code, None if pattern_frames == 0 else pattern_frames, pattern)
        self.whole = (PathEndpoint(data).is_file or pattern_frames > 0) and not loop

        modulator, tuner, iq_sink = back_end(code, recording, whole=self.whole, **sample_settings)
        if not code._sends_signs(channel.binary_input):
            check_hard_bits(iq_sink._kind, channel)
        sink: blocks.IqSink | BurstSink = iq_sink
        if whole_bursts and isinstance(source, blocks.ByteSource):
            sink = BurstSink(recording)
            source._longest_burst = frames_in_a_burst(modulator, tuner)

        self._source = source
        self._sink = sink
        self.graph = encode(
            source,
            code,
            modulator,
            tuner,
            sink,
            signs=channel.binary_input,
            frames_per_second=frames_per_second,
        )

    def frames_begun(self) -> int:
        """The number of frames that have left the source."""
        source_report, *_ = self.graph.statistics()["blocks"].values()
        return source_report["frames_out"]

    def frames_sent(self) -> int:
        """The number of frames that the sink has written."""
        return self._sink._frames

    def shortfall(self) -> str | None:
        """Why not all the data was sent; None if it was."""
        if sink_shortfall := self._sink.shortfall:
            return sink_shortfall
        if isinstance(self._source, blocks.ByteSource):
            return self._source.shortfall
        return None
