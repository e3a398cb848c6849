"""A radio's IQ samples to frames for a decoder."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from itertools import groupby, islice
from typing import Any, NamedTuple

import numpy as np

from sparc_stream.base.arrays import Array
from sparc_stream.base.fault_log import FaultLog, shortfall_of
from sparc_stream.blocks.support import ports
from sparc_stream.blocks.support.iq_chunks import IqChunks
from sparc_stream.blocks.support.ports import (
    AIRTIME,
    CODE,
    EVIDENCE,
    IQ,
    LIVE,
    OPENING,
    PLACE,
    PROVISIONAL,
    SAMPLE_RATE,
    SAMPLES,
    FramePlace,
    iq_rows,
    row_value,
    samples_of,
)
from sparc_stream.channels.base import Channel, valid_channel
from sparc_stream.channels.soft import Awgn
from sparc_stream.codes.book import CodeBook, Codes
from sparc_stream.monitoring.setup import Receiving
from sparc_stream.radio.diagnosis.sample_rates import StatedRates
from sparc_stream.radio.diagnosis.silence import EarlierSamples, SilenceWatch
from sparc_stream.radio.receiving.deframers import Marking
from sparc_stream.radio.receiving.listening import Listening
from sparc_stream.radio.receiving.numbering import Numbering, SentFrame
from sparc_stream.radio.receiving.receiver import FAULTS, MeasuredFrame, Receiver
from sparc_stream.radio.tuning import hertz
from sparc_stream.radio.waveforms.framing import LENGTH_TAG
from sparc_stream.runtime.block import Port
from sparc_stream.runtime.frames import Frames
from sparc_stream.runtime.roles import PauseAware, RateAware, Searching

_FRAMES_AT_ONCE = 64


class _Numbered(NamedTuple):
    number: int
    received: MeasuredFrame
    meta: dict[str, Any]


def _no_earlier_samples() -> EarlierSamples:
    return [], StatedRates()


class Demodulator(PauseAware, RateAware, Searching, Receiving):
    """Find and equalise a waveform's frames. In: iq, in rows of any length. Out: samples.

    It adds to each frame's meta its `snr_db`, its `frequency_offset` in cycles per sample (and in hertz as
    `frequency_offset_hz`, if the rate is known), the `code`'s fingerprint, and the `noise_variance` of each
    sample for the decoder. Frames are numbered from 0 as they are found. Those from a `Modulator` keep their
    numbers instead, and one that is not found comes out wholly erased, so that a sink counts it as an error.

    If a pipe or a socket pauses just before a frame's end, the frame comes out at once, marked `provisional`.
    If its end then arrives, it comes out again under the same number. Our decoders pass on one of the two.

    Args:
        code: The code. With None it finds any preset, and with a list of codes or code files those as well.
            Give the same to the `Decoder` and the sink.
        channel: The channel that the decoder is given. The default is a bare `awgn`.
        waveform: "ofdm", "pilots" or "plain", as at the sender. With None it finds any of them.
        framing: How a "plain" frame is marked: "preamble", "tag", "pdu" or "aligned".
        tag_key: The key of the tag that starts each frame, as given to the `IqSource`.
        gain: The signal's amplitude, for the framings that have no preamble to measure it on.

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
        self._earlier_samples: Callable[[], EarlierSamples] = _no_earlier_samples  # see `front_end.py`
        self._reset()

    def _reset(self) -> None:
        self._faults = FaultLog(*FAULTS, "undetected_frames", "silent_parts")
        self._receiver: Receiver | None = None  # made for the first row, which may be real or complex
        self._numbering = Numbering()
        self._latest: _Numbered | None = None
        self._frames_by_code: Counter[int] = Counter()
        self._row_meta: dict[str, Any] = {}
        self._late_rate: float | None = None
        self._frames_at_last_change: int | None = None  # of the sample rate
        self._live = False

    @property
    def shortfall(self) -> str | None:
        """What was seen and not passed on, if anything. A sink cannot miss a stream that never reached it."""
        cut, unknown = self._faults.counts["cut_frames"], self._faults.counts["unknown_frames"]
        marked = self._listening.marking.framing != "aligned"  # or else any stray samples make a cut frame
        return shortfall_of(
            {
                f"frames were cut short ({cut})": cut and marked,
                f"frames were of no known code ({unknown})": unknown,
                "a part of the recording at another sample rate gave no frame": self._faults.counts[
                    "silent_parts"
                ],
            }
        )

    def start(self) -> None:
        self._reset()
        self._listening.load_kernels()

    def work(self, frames: Frames) -> Iterator[Frames]:
        return self._batched(each for row in iq_rows(frames) for each in self._receive(row))

    def input_paused(self) -> Iterator[Frames]:
        return self._batched(self._numbered(self._receiver.pause()) if self._receiver and self._live else ())

    def finish(self) -> Iterator[Frames]:
        receiver = self._receiver
        if receiver is None:
            return
        yield from self._batched(self._numbered(receiver.flush()))
        if receiver.frames:
            if self._frames_at_last_change is not None:
                self._end_part(receiver)
            receiver.deframer.interrupt("the end of the stream")
        else:
            self._explain_silence(receiver)
            receiver.deframer.interrupt("the end of the stream; or is the sender's code a shorter one?")
        yield from self._batched(map(self._erased, self._numbering.missed_at_the_end()))

    def _begin(self, row: Frames) -> Receiver:
        listening = self._listening
        self._chunks = IqChunks(row, listening.marking.tag_key)
        self._waveforms = listening.waveforms(self._chunks.kind)
        self._silence = SilenceWatch(self._waveforms, listening.marking, self._faults, self._earlier_samples)
        self._receiver = Receiver(
            self._waveforms, listening.channel, self._chunks.kind, listening.marking, self._faults
        )
        return self._receiver

    def _receive(self, row: Frames) -> Iterator[_Numbered]:
        if self._receiver and row_value(row, SAMPLE_RATE) != self._late_rate:
            yield from self._numbered(self._receiver.flush())
            self._end_part(self._receiver)
        receiver = self._receiver or self._begin(row)
        self._heed_meta(row)
        notches = self._chunks.notches(row)
        chunk = self._chunks.chunk(row)
        yield from self._numbered(receiver.feed(chunk, notches))
        yield from map(self._erased, self._numbering.missed_before(receiver.deframer.passed))
        if not receiver.frames and self._silence.hear(chunk.items):
            self._explain_silence(receiver)

    def _end_part(self, receiver: Receiver) -> None:
        """Recordings with different rates have been joined. One may have been resampled, and so be missed."""
        if receiver.frames == (self._frames_at_last_change or 0):
            rate = self._late_rate or self._port_rate
            which = f"at {hertz(rate)}" if rate else "with no stated rate"
            cause = (
                f"the part of the recording {which} gave no frame; if it was resampled, give --signal-rate"
            )
            self._faults.count("silent_parts", cause)
        self._frames_at_last_change = receiver.frames

    def _heed_meta(self, row: Frames) -> None:
        self._late_rate = row_value(row, SAMPLE_RATE)
        self._live = row_value(row, LIVE, self._live)
        if PLACE in row.meta:
            place = FramePlace(*row_value(row, PLACE))
            own = {name: values[0] for name, values in row.meta.items() if name not in ports.OF_IQ}
            self._numbering.announce(
                SentFrame(place.ordinal, place.number, place.start, place.length, place.lead_in, own)
            )
        elif "born" in row.meta:
            self._row_meta = {"born": row.meta["born"][0]}

    def _explain_silence(self, receiver: Receiver) -> None:
        if self._faults.counts["unknown_frames"] or not receiver.deframer.inside_frame:
            self._silence.explain(self._late_rate or self._port_rate)

    def _numbered(self, frames: Iterable[MeasuredFrame]) -> Iterator[_Numbered]:
        for received in frames:
            assert self._receiver
            assert received.found
            if received.again and self._latest:
                yield self._latest._replace(received=received)
                continue
            self._silence.end()
            if self._numbering.first is None:
                self._latest = _Numbered(self._receiver.frames - 1, received, self._row_meta)
            else:
                self._numbering.align(received.found)
                yield from map(self._erased, self._numbering.missed_before(received.found.place))
                sent = self._numbering.match(received.found.place)
                if sent is None:
                    self._faults.count("false_frames", "a frame was found where none was sent")
                    continue
                self._latest = _Numbered(sent.number, received, dict(sent.meta))
            self._frames_by_code[received.waveform.fingerprint] += 1
            yield self._latest

    def _erased(self, sent: SentFrame) -> _Numbered:
        assert self._receiver
        self._faults.counts["undetected_frames"] += 1
        waveform = self._latest.received.waveform if self._latest else self._waveforms[0]
        return _Numbered(sent.number, self._receiver.erased(waveform), dict(sent.meta))

    def _batched(self, frames: Iterable[_Numbered]) -> Iterator[Frames]:
        rows = ((each.number, each.received.samples, self._meta_of(each)) for each in frames)
        for _, alike in groupby(rows, lambda row: (row[2][CODE], list(row[2]))):
            while batch := list(islice(alike, _FRAMES_AT_ONCE)):
                numbers, samples, metas = zip(*batch, strict=True)
                columns: dict[str, Array] = {
                    name: np.array([meta[name] for meta in metas]) for name in metas[0]
                }
                yield Frames(np.stack(samples), numbers, columns)

    def _meta_of(self, frame: _Numbered) -> dict[str, Any]:
        received = frame.received
        meta = frame.meta | received.meta
        meta |= {
            CODE: received.waveform.fingerprint,
            EVIDENCE: np.fromiter(received.evidence, float),
            OPENING: received.opening,
        }
        if rate := self._late_rate or self._port_rate:
            meta[AIRTIME] = received.waveform.length / rate
            meta["frequency_offset_hz"] = meta["frequency_offset"] * rate
        return meta | {PROVISIONAL: received.provisional} if self._live else meta

    def statistics(self) -> dict[str, Any]:
        waveform = self._latest.received.waveform if self._latest else None
        rate = self._late_rate or self._port_rate
        return {
            **self._faults.counts,
            **(self._receiver.figures(rate) if self._receiver else Receiver.no_figures()),
            "signal_rate": rate,
            "code": self._book.name(waveform.fingerprint) if waveform else None,
            "waveform": waveform.name if waveform else None,
            "frames_by_code": {
                self._book.name(key): count for key, count in list(self._frames_by_code.items())
            },
            "warning": self._faults.latest,
            "shortfall": self.shortfall,
        }
