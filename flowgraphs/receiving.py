"""What `sparc-stream decode` runs: the graph of decode.py, with its blocks made from the options."""

from collections.abc import Callable, Mapping
from typing import Any

from sparc_stream import Block, Channel, blocks
from sparc_stream.base.fault_log import joined_shortfalls
from sparc_stream.blocks.support.front_end import front_end
from sparc_stream.codes.book import Codes
from sparc_stream.flowgraphs.decode import decode
from sparc_stream.formats.endpoint import PathEndpoint
from sparc_stream.scores import Score


def frames_examined(statistics: Mapping[str, Any]) -> int:
    """The number of frames that a `ByteSink` with these statistics has dealt with."""
    return statistics["good_frames"] + statistics["crc_failures"] + statistics["repeated_frames"]


class ReceivingEnd:
    """Builds a graph from samples to bytes or to a test pattern's error counts, and reports on its run.

    Args:
        code: The code; or None or a list, as for `Demodulator`.
        channel: The channel that the samples came through.
        recording: A file, "-" or a socket to read the samples from.
        data: A file, "-" or a socket to write the bytes to.
        make_decoder: Makes the decoder block from the code, the channel and the name of its output.
        pattern: The seed of a test pattern to count errors against in place of writing data, or None.
        soft: Write an LLR for each bit, in place of bytes.
        until_whole: As for `ByteSink`.
        queue_bytes, overflow: As for `FrameQueue`.
        sample_settings: The keywords of `front_end`.

    Attributes:
        graph: The flowgraph, not yet started.
        whole: Whether the input is a file, so that the output can appear complete or not at all.
        queue: The queue before the decoder. It is not in the graph if the input can simply wait.
        sink: The graph's last block.
    """

    def __init__(
        self,
        code: Codes,
        channel: Channel,
        recording: str,
        data: str,
        *,
        make_decoder: Callable[[Codes, Channel, str], Block],
        pattern: int | None,
        soft: bool,
        until_whole: bool,
        queue_bytes: int,
        overflow: str,
        **sample_settings: Any,
    ) -> None:
        self.whole = PathEndpoint(recording).is_file
        self._front = front_end(code, channel, recording, **sample_settings)
        self.queue = blocks.FrameQueue(queue_bytes, overflow)
        self.sink: blocks.ByteSink | blocks.PatternSink
        if pattern is not None:
            self.sink = blocks.PatternSink(code, pattern)
        elif soft:
            self.sink = blocks.LlrSink(code, data, whole=self.whole, until_whole=until_whole)
        else:
            self.sink = blocks.ByteSink(code, data, whole=self.whole, until_whole=until_whole)
        decoder = make_decoder(code, channel, "llrs" if soft else "symbols")

        input_can_wait = self.whole and overflow == "block"
        self.graph = decode(
            self._front.source,
            self._front.tuner,
            self._front.interference_filter,
            self._front.demodulator,
            None if input_can_wait else self.queue,
            decoder,
            self.sink,
        )

    def frames_begun(self) -> int:
        """The number of frames that were found, less those that the queue dropped."""
        found = sum(self._front.demodulator.statistics()["frames_by_code"].values())
        return found - self.queue.statistics()["dropped_frames"]

    def frames_decoded(self) -> int:
        """The number of frames that have reached the sink, less any that a `ByteSink` has yet to examine."""
        *_, sink_report = self.graph.statistics()["blocks"].values()
        is_inside_a_batch = sink_report["frames_done"] < sink_report["frames_in"]
        if is_inside_a_batch and isinstance(self.sink, blocks.ByteSink):  # as when its output has stalled
            return frames_examined(sink_report["statistics"])
        return sink_report["frames_in"]

    def pattern_score(self) -> Score | None:
        """The errors against the test pattern; None if data is being received."""
        return self.sink.score if isinstance(self.sink, blocks.PatternSink) else None

    def shortfall(self) -> str | None:
        """Why the output is incomplete; None if it is complete."""
        if isinstance(self.sink, blocks.PatternSink):
            # A pattern is never incomplete, since it has no end. Its lost frames show in the error counts.
            return self.sink.shortfall
        if self.sink._delivery.is_verified:
            # Hashes or repair frames account for all the data, so earlier blocks' losses do not matter.
            return self.sink.shortfall
        front = self._front
        last_to_first = (self.sink, self.queue, front.demodulator, front.tuner, front.source)
        return joined_shortfalls(block.shortfall for block in last_to_first if block is not None)

    def losses(self) -> list[dict[str, Any]]:
        """What is missing from each stream that has repair frames."""
        return self.sink.losses if isinstance(self.sink, blocks.ByteSink) else []

    def has_lost_data(self) -> bool:
        """Whether some data is already known to be lost for good."""
        return isinstance(self.sink, blocks.ByteSink) and self.sink._delivery.has_lost_data

    def lacks_repair_frames(self) -> bool:
        """Whether frames were lost from a stream that was sent with no repair frames."""
        return isinstance(self.sink, blocks.ByteSink) and self.sink._delivery.lacks_repair_frames

    def wait_until_written(self) -> None:
        """After a stop, wait for the sink to write out what it holds."""
        if isinstance(self.sink, blocks.ByteSink):
            self.sink._await_close()
