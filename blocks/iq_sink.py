"""The block that writes a signal to a radio's socket, a recording or a pipe.

It converts each row of iq to the stored sample type, whose elements are called *items*, and hands them to a
`Writer` from `sparc_stream.io`. A row from a `Modulator` is written as a frame and its *padding*, which is
the lead-in before a burst and the tail after it, so that a tag or a PDU can mark the frame alone.
"""

from typing import Any

import numpy as np

from sparc_stream.base.arrays import Array, ceil_div
from sparc_stream.base.checks import optional_positive
from sparc_stream.base.fault_log import FaultLog
from sparc_stream.base.files import PathLike
from sparc_stream.blocks.support.ports import (
    FRAMED,
    IQ,
    PLACE,
    SAMPLE_RATE,
    FramePlace,
    burst_ends,
    checked_iq,
    row_value,
)
from sparc_stream.errors import InputError
from sparc_stream.formats.endpoint import parse_endpoint
from sparc_stream.formats.samples import sample_type_for
from sparc_stream.io.base import Writer
from sparc_stream.io.opening import open_sample_writer, records_rate
from sparc_stream.io.sockets.sender import undelivered
from sparc_stream.radio.tuning import hertz
from sparc_stream.radio.waveforms.framing import LENGTH_TAG, check_endpoint
from sparc_stream.radio.waveforms.transmitter import note_clipping
from sparc_stream.runtime.block import Port, Sink
from sparc_stream.runtime.frames import Frames
from sparc_stream.runtime.roles import RateAware


class IqSink(Sink, RateAware):
    """Write samples to a file, standard output or a socket. In: iq.

    A sample of 1 becomes an integer type's full scale. Larger samples are then clipped, and counted.

    Args:
        where: The file, "-" for standard output, or a socket such as "push+tcp://127.0.0.1:5555".
        sample_type: As for `IqSource`. The default comes from the file's extension, or else is complex64.
            A real type needs real samples.
        sample_rate: The rate in hertz, for the header of a WAV or SigMF file. The default is the rate that
            the upstream blocks state.
        framing: As given to the `Modulator`. With "tag" the sink marks each frame with a tag, and with "pdu"
            it sends each frame as a PDU.
        tag_key: On a socket with tags, the key of the tag that starts each frame and gives its length.
        whole: Whether a file appears only once the stream has ended with no error.
        description: The description in a SigMF recording's metadata.

    Example:
        >>> from sparc_stream import Flowgraph, blocks
        >>> graph = Flowgraph()
        >>> graph.connect(blocks.ArraySource([[0.5 - 0.5j]]), IqSink("sent.cs8"))
        >>> graph.run()
        >>> np.fromfile("sent.cs8", np.int8)
        array([ 64, -64], dtype=int8)
    """

    input = Port(IQ)

    def __init__(
        self,
        where: PathLike,
        *,
        sample_type: str | None = None,
        sample_rate: float | None = None,
        framing: str = "preamble",
        tag_key: str = LENGTH_TAG,
        whole: bool = False,
        description: str = "Samples",
    ) -> None:
        self._endpoint = parse_endpoint(where, output=True)
        check_endpoint(framing, self._endpoint)
        self._kind = sample_type_for(sample_type, self._endpoint.suffix, "complex64")
        self._stated_rate = optional_positive("sample_rate", sample_rate)
        self._framing = framing
        self._tag_key = tag_key
        self._whole = whole
        self._description = description
        self._writer: Writer | None = None
        self._reset()

    def _reset(self) -> None:
        self._faults = FaultLog("clipped_samples", "undelivered_frames")
        self._frames = 0  # the frames written; each row counts as one, unless it is from a Modulator
        self._sample_count = 0
        self._clipped_count = 0

    @property
    def shortfall(self) -> str | None:
        """A text that says that the peer missed frames, or that the header's rate is wrong; or else None."""
        if self._faults.counts["mislabelled_samples"]:
            return "the sample rate changed, and the recording's header gives only the first"
        return undelivered(self._faults)

    def start(self) -> None:
        self._reset()
        self._open(self._port_rate if self._stated_rate is None else self._stated_rate)
        if self._stated_rate and not records_rate(self._endpoint):
            self._faults.warn("bare samples cannot record a sample rate; a .wav or .sigmf-data file does")

    def _open(self, rate: float | None) -> None:
        self._recorded_rate = rate
        self._writer = open_sample_writer(
            self._endpoint, self._kind, self._whole, rate, self._description, self._faults, self.stopping
        )

    def work(self, frames: Frames) -> None:
        self._follow_rate_in_meta(checked_iq(frames))
        rows = self._as_stored_type(frames.data)
        if PLACE in frames.meta:
            places = [FramePlace(*numbers) for numbers in frames.meta[PLACE].tolist()]
            framed = frames.meta.get(FRAMED, np.zeros(len(frames), bool))
            for items, place, is_framed, ends_burst in zip(
                rows, places, framed, burst_ends(frames), strict=True
            ):
                self._write_modulated(items, place, is_framed, ends_burst)
        else:
            for items in rows:
                self._write_frame(items)
        assert self._writer
        self._writer.settle()
        note_clipping(self._faults, self._clipped_count, self._sample_count)

    def _follow_rate_in_meta(self, frames: Frames) -> None:
        """Record a sample rate that the rows' meta gives and the port did not.

        The file is reopened with the new rate if it has no samples yet. Otherwise its header stays wrong.
        """
        rate = row_value(frames, SAMPLE_RATE, self._port_rate)
        if self._stated_rate or rate in (None, self._recorded_rate) or not records_rate(self._endpoint):
            return
        if self._sample_count == 0:
            self.close()
            self._open(rate)
            return
        cause = f"samples at {hertz(rate)} follow those at another rate, which is all that the header can say"
        self._faults.count("mislabelled_samples", cause, frames.data.size)

    def _write_modulated(self, items: Array, place: FramePlace, is_framed: bool, ends_burst: bool) -> None:
        """Write a row that has come from a `Modulator`, with its frame apart from any lead-in and tail."""
        assert self._writer
        if is_framed and len(items) == place.row_length:
            frame_end = place.lead_in + place.length
            self._write_padding(items[: place.lead_in])
            self._write_frame(items[place.lead_in : frame_end])
            self._write_padding(items[frame_end:])
            if ends_burst and self._framing != "aligned":
                self._writer.flush()
        elif place.ordinal >= self._frames:
            # A block such as a tuner has changed the rows, so the frame's bounds are unknown. The first row
            # with a frame's meta is written as that frame, and any further rows as padding.
            self._write_frame(items)
        else:
            self._write_padding(items)
        self._frames = place.ordinal + 1

    def _as_stored_type(self, samples: Array) -> Array:
        if np.iscomplexobj(samples) and self._kind.width == 1:
            raise InputError(
                f"{self._kind.name} holds real samples, and these are complex; choose a complex type, "
                "or put them on a carrier with TransmitTuner(real=True)"
            )
        if self._kind.number.kind != "f" and not np.isfinite(samples).all():
            raise InputError(f"samples must be finite to be stored as {self._kind.name}")
        items, clipped = self._kind.from_signal(samples)
        self._sample_count += items.size
        self._clipped_count += clipped
        return items

    def _write_frame(self, items: Array) -> None:
        assert self._writer
        if self._framing == "tag":
            self._writer.flush()  # a tag can only mark the start of a vector
        self._writer.write(items, self._length_tag(items))
        self._frames += 1

    def _write_padding(self, items: Array) -> None:
        """Write a lead-in or a tail.

        Padding gets a length tag of its own, so that GNU Radio's tagged-stream blocks take it for a packet.
        With "tag" framing it gets none, since a receiver would take the tag for the start of a frame.
        """
        assert self._writer
        if len(items):
            self._writer.write_padding(items, {} if self._framing == "tag" else self._length_tag(items))

    def _length_tag(self, items: Array) -> dict[str, int]:
        """The tag that gives these items' length, which counts vectors if the socket has a `vlen`."""
        vlen = self._endpoint.vlen
        return {self._tag_key: ceil_div(len(items), vlen) if vlen else len(items)}

    def finish(self) -> None:
        assert self._writer
        self._writer.finish()

    def close(self) -> None:
        if self._writer:
            self._writer.close()

    def statistics(self) -> dict[str, Any]:
        return {**self._faults.counts, "warning": self._faults.latest, "shortfall": self.shortfall}
