"""The block that turns a radio's IQ samples into frames for a decoder.

Each row of iq takes this way:

    `IqChunks` restores the row's gaps, tags and notches from its meta.
    A `Receiver`, from `sparc_stream.radio.receiving`, finds, equalises and measures the frames.
    A `FrameNumberer` gives the frames their sequence numbers.

Until the first frame is found, a `SilenceWatch` also gets the samples, and warns of the likely reason why
there is no frame. "Silence" here means a lack of frames, whatever the samples hold.

A *part* of a recording is a stretch with one sample rate. There are several if recordings were joined.
"""

from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple

from sparc_stream.base.fault_log import FaultLog, shortfall_of
from sparc_stream.blocks.support.iq_chunks import IqChunks
from sparc_stream.blocks.support.numbered_frames import FrameNumberer, NumberedFrame, in_batches, output_row
from sparc_stream.blocks.support.ports import IQ, LIVE, SAMPLE_RATE, SAMPLES, iq_rows, row_value, samples_of
from sparc_stream.channels.base import Channel, valid_channel
from sparc_stream.channels.soft import Awgn
from sparc_stream.codes.book import CodeBook, Codes
from sparc_stream.monitoring.setup import MeasuresLink
from sparc_stream.radio.diagnosis.silence_watch import SilenceWatch, SourceSamples
from sparc_stream.radio.receiving.deframers import Marking
from sparc_stream.radio.receiving.listening import Listening
from sparc_stream.radio.receiving.receiver import FAULTS, Receiver
from sparc_stream.radio.tuning import hertz
from sparc_stream.radio.waveforms.framing import LENGTH_TAG
from sparc_stream.runtime.block import Port
from sparc_stream.runtime.frames import Frames
from sparc_stream.runtime.roles import PauseAware, RateAware, Searching


class _Stream(NamedTuple):
    """The objects that are made once the first row shows whether the samples are real or complex."""

    chunks: IqChunks
    receiver: Receiver
    numberer: FrameNumberer
    silence: SilenceWatch


class Demodulator(PauseAware, RateAware, Searching, MeasuresLink):
    """Find and equalise a waveform's frames. In: iq, in rows of any length. Out: samples.

    The block adds these values to each frame's meta:

    - `snr_db`, the measured SNR in dB.
    - `frequency_offset` in cycles per sample, and `frequency_offset_hz` if the sample rate is known.
    - `code`, the fingerprint of the frame's code, which is a 32-bit checksum of the code's parameters.
    - `noise_variance`, for each sample and relative to a signal of unit power, which the decoder uses.

    Frames are numbered from 0 as they are found. Frames from a `Modulator` keep their numbers instead, and
    such a frame that is not found comes out with all its samples erased, so that a sink counts an error.

    If a pipe or a socket pauses just before a frame's end, the frame comes out at once, marked `provisional`.
    If the end then arrives, the frame comes out again under the same number. The decoder blocks pass on only
    one of the two versions.

    Args:
        code: The code. With None, the block finds any preset. With a list of codes or code files, it finds
            those codes and the presets. Give the same value to the `Decoder` and the sink.
        channel: The channel that the decoder is given. The default is `awgn` with no stated SNR.
        waveform: "ofdm", "pilots" or "plain", as at the sender. With None, the block finds any of the three.
        framing: How a "plain" frame is marked: "preamble", "tag", "pdu" or "aligned".
        tag_key: The key of the tag that starts each frame, as given to the `IqSource`.
        gain: The linear factor by which the codewords' amplitude has been scaled. It is only for the
            framings that have no preamble on which to measure it.

    Example:
        >>> from sparc_stream import Flowgraph, blocks, load_code
        >>> code, graph, sink = load_code("r1"), Flowgraph(), blocks.ArraySink()
        >>> sender = blocks.RandomSource(code, frames=2), blocks.Encoder(code), blocks.Modulator(code, "ofdm")
        >>> graph.connect(*sender, blocks.RadioSimulator(snr_db=20), receiver := Demodulator(), sink)
        >>> graph.run()
        >>> sink.data.shape, receiver.statistics()["code"]
        ((2, 8192), 'r1')
    """

    input = Port(IQ)

    def __init__(
        self,
        code: Codes = None,
        channel: Channel | None = None,
        waveform: str | None = None,
        *,
        framing: str = "preamble",
        tag_key: str = LENGTH_TAG,
        gain: float = 1.0,
    ) -> None:
        self._book = CodeBook(code)
        self.output = samples_of(self._book.only) if self._book.only else Port(SAMPLES)
        channel = Awgn() if channel is None else valid_channel(channel)
        self._listening = Listening(self._book, channel, waveform, Marking(framing, tag_key, gain))
        # Gives the samples as the source read them, for the `SilenceWatch`. `front_end` sets it.
        self._source_samples: Callable[[], SourceSamples] | None = None
        self._reset()

    def _reset(self) -> None:
        self._faults = FaultLog(*FAULTS, "undetected_frames", "silent_parts")
        self._stream: _Stream | None = None
        self._row_rate: float | None = None  # the sample rate in the rows' meta, which overrules the port's
        self._frames_at_last_rate_change: int | None = None  # None while there has been only one part
        self._live = False  # whether the samples come from a pipe or a socket

    @property
    def _sample_rate(self) -> float | None:
        rate = self._row_rate if self._row_rate else self._port_rate
        return float(rate) if rate else None  # among the statistics, an int would pass for a count

    @property
    def shortfall(self) -> str | None:
        """A text that says which frames were seen but not passed on, or None.

        Check this as well as the sink's `shortfall`, since a sink cannot know of a stream that is lost here.
        """
        counts = self._faults.counts
        # With aligned framing, any surplus samples at the end count as a cut frame, so those are no loss.
        cut = 0 if self._listening.marking.framing == "aligned" else counts["cut_frames"]
        unknown = counts["unknown_frames"]
        return shortfall_of(
            {
                f"frames were cut short ({cut})": cut,
                f"frames were of no known code ({unknown})": unknown,
                "a part of the recording at another sample rate gave no frame": counts["silent_parts"],
            }
        )

    def start(self) -> None:
        self._reset()
        self._listening.load_kernels()

    def work(self, frames: Frames) -> Iterator[Frames]:
        return self._batched(frame for row in iq_rows(frames) for frame in self._receive(row))

    def input_paused(self) -> Iterator[Frames]:
        stream = self._stream
        if stream and self._live:
            yield from self._batched(stream.numberer.numbered(stream.receiver.pause()))

    def finish(self) -> Iterator[Frames]:
        stream = self._stream
        if stream is None:
            return
        receiver = stream.receiver
        yield from self._batched(stream.numberer.numbered(receiver.flush()))
        if receiver.frame_count:
            if self._frames_at_last_rate_change is not None:
                self._end_part(receiver)
            receiver.deframer.interrupt("the end of the stream")
        else:
            self._explain_silence(stream)
            receiver.deframer.interrupt("the end of the stream; or is the sender's code a shorter one?")
        yield from self._batched(stream.numberer.missed_at_the_end())

    def _begin_stream(self, first_row: Frames) -> _Stream:
        marking = self._listening.marking
        chunks = IqChunks(first_row, marking.tag_key)
        waveforms = self._listening.waveforms(chunks.kind)
        receiver = Receiver(waveforms, self._listening.channel, chunks.kind, marking, self._faults)
        silence = SilenceWatch(waveforms, marking, self._faults, self._source_samples)
        numberer = FrameNumberer(receiver, waveforms[0], self._faults, on_frame=silence.withdraw_warning)
        return _Stream(chunks, receiver, numberer, silence)

    def _receive(self, row: Frames) -> Iterator[NumberedFrame]:
        row_rate = row_value(row, SAMPLE_RATE)
        if self._stream is None:
            self._stream = self._begin_stream(row)
        elif row_rate != self._row_rate:
            yield from self._stream.numberer.numbered(self._stream.receiver.flush())
            self._end_part(self._stream.receiver)
        self._row_rate = row_rate
        self._live = row_value(row, LIVE, self._live)

        chunks, receiver, numberer, silence = self._stream
        numberer.note_row(row)
        chunk, notches = chunks.convert(row)
        yield from numberer.numbered(receiver.feed(chunk, notches))
        yield from numberer.missed_before(receiver.deframer.passed)
        if receiver.frame_count == 0 and silence.hear(chunk.items):
            self._explain_silence(self._stream)

    def _end_part(self, receiver: Receiver) -> None:
        """Warn if one of several joined recordings, each with its own sample rate, has given no frame."""
        frames_before = 0 if self._frames_at_last_rate_change is None else self._frames_at_last_rate_change
        if receiver.frame_count == frames_before:
            which = f"at {hertz(self._sample_rate)}" if self._sample_rate else "with no stated rate"
            cause = (
                f"the part of the recording {which} gave no frame; if it was resampled, give --signal-rate"
            )
            self._faults.count("silent_parts", cause)
        self._frames_at_last_rate_change = receiver.frame_count

    def _explain_silence(self, stream: _Stream) -> None:
        """Warn of the likely reason why no frame has come, unless the first frame seems to be under way."""
        if self._faults.counts["unknown_frames"] or not stream.receiver.deframer.inside_frame:
            stream.silence.explain(self._sample_rate)

    def _batched(self, frames: Iterable[NumberedFrame]) -> Iterator[Frames]:
        return in_batches(output_row(frame, self._sample_rate, self._live) for frame in frames)

    def statistics(self) -> dict[str, Any]:
        stream = self._stream
        figures = stream.receiver.figures(self._sample_rate) if stream else Receiver.no_figures()
        latest = stream.numberer.latest if stream else None
        waveform = latest.measured.waveform if latest else None
        # The list is a copy, since the block's own thread may be counting a frame.
        counts_by_code = list(stream.numberer.counts_by_code.items()) if stream else []
        return {
            **self._faults.counts,
            **figures,
            "signal_rate": self._sample_rate,
            "code": self._book.name(waveform.fingerprint) if waveform else None,
            "waveform": waveform.name if waveform else None,
            "frames_by_code": {self._book.name(fingerprint): count for fingerprint, count in counts_by_code},
            "warning": self._faults.latest,
            "shortfall": self.shortfall,
        }
