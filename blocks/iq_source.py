"""The block that reads a signal from a radio's socket, a recording or a pipe.

A `Reader` from `sparc_stream.io` gives chunks of stored samples. The block converts each chunk to rows of iq,
and puts the chunk's sample type, gaps and tags into the rows' meta, as support/ports.py describes.
"""

import math
from collections.abc import Iterator
from itertools import pairwise
from typing import Any

from sparc_stream.base.checks import optional_positive
from sparc_stream.base.fault_log import FaultLog
from sparc_stream.base.files import PathLike
from sparc_stream.blocks.support.ports import GAPS, IQ, LIVE, SAMPLE_RATE, SAMPLE_TYPE, SKIPPED, TAG, VLEN
from sparc_stream.formats.endpoint import parse_endpoint
from sparc_stream.formats.samples import sample_type_for, type_as_numbers
from sparc_stream.io.base import Chunk, Reader
from sparc_stream.io.excerpts import Excerpts
from sparc_stream.io.opening import open_sample_reader, rate_in_header, read_chunks
from sparc_stream.radio.tuning import hertz
from sparc_stream.runtime.block import Port, Source
from sparc_stream.runtime.frames import Frames


class IqSource(Source):
    """Read samples from a file, standard input or a socket. Out: iq, in rows of any length.

    The rows are complex64, or float32 for a real type, and an integer type's full scale becomes 1. The
    output's port states the sample rate to the downstream blocks. If the rate is known only once the graph
    runs, as from a header in a pipe, each row has the rate in `meta["sample_rate"]`.

    Args:
        where: The file, "-" for standard input, or a socket such as "pull+tcp://127.0.0.1:5555?tags".
        sample_type: "complex64", "cs16", "cs8", "cu8", "float32", "int16", "int8" or "bits". A file's
            header overrules this type. The default comes from a file's extension.
        sample_rate: The rate in hertz. A file's header overrules this rate, with a warning.
        default_type: The sample type if nothing else gives one.
        tag_key: The key of the stream tags to pass on, which a `Demodulator` needs for "tag" framing. Each
            tag with this key starts a new row.
        idle_exit: End the stream once the input has been silent for this many seconds.

    Example:
        >>> import numpy as np
        >>> from sparc_stream import Flowgraph, blocks
        >>> np.array([64, -64], np.int8).tofile("heard.cs8")
        >>> graph, sink = Flowgraph(), blocks.ArraySink()
        >>> graph.connect(IqSource("heard.cs8", sample_rate=2e6), sink)
        >>> graph.run()
        >>> sink.data
        array([[0.5-0.5j]], dtype=complex64)
    """

    ends_itself = True

    def __init__(
        self,
        where: PathLike,
        *,
        sample_type: str | None = None,
        sample_rate: float | None = None,
        default_type: str = "complex64",
        tag_key: str | None = None,
        idle_exit: float | None = None,
    ) -> None:
        self._endpoint = parse_endpoint(where, output=False)
        self._kind = sample_type_for(sample_type, self._endpoint.suffix, default_type)
        self._type_stated = sample_type is not None
        self._stated_rate = optional_positive("sample_rate", sample_rate)
        self._tag_key = tag_key
        self._idle_exit = optional_positive("idle_exit", idle_exit)
        self.output = Port(IQ, sample_rate=self._stated_rate)
        self._port_rate: float | None = None
        self._reader: Reader | None = None
        self._excerpts = Excerpts()  # for a demodulator that must explain why it finds no frames
        self._starting_warning = ""  # `front_end` may set a warning, which is given at the start of each run
        self._reset()

    def _reset(self) -> None:
        self._faults = FaultLog("bad_messages", "gaps", "disconnections")
        self._excerpts.clear()
        self._row_count = 0
        self._sample_count = 0
        self._gap_count = 0

    @property
    def shortfall(self) -> str | None:
        """A text if a recording could not be read to its end or failed its checksum, or else None."""
        return "the recording is damaged" if self._faults.counts["damaged_files"] else None

    def output_for(self, incoming: Port) -> Port:
        self._port_rate = self._true_rate(rate_in_header(self._endpoint, self._kind))
        return Port(IQ, sample_rate=self._port_rate)

    def _true_rate(self, in_header: float | None) -> float | None:
        return in_header if in_header else self._stated_rate

    def start(self) -> None:
        self._reset()
        if self._starting_warning:
            self._faults.warn(self._starting_warning)
        self._reader = open_sample_reader(self._endpoint, self._kind, self._type_stated, self._faults)

    def generate(self, batch: int) -> Iterator[Frames]:
        return (row for row in self._rows_and_silences() if row is not None)

    def _rows_and_silences(self) -> Iterator[Frames | None]:
        """Yield the rows, and None for each read that brings nothing. `SampleSource` counts the Nones."""
        assert self._reader
        live = not self._endpoint.is_file
        for chunk in read_chunks(self._reader, self._idle_exit, self.stopping):
            if chunk is None:
                yield None
                continue
            if self._row_count == 0:
                self._warn_if_rates_differ(self._reader.sample_rate)
            if chunk.after_gap:
                self._gap_count += 1
            yield from self._rows_of(chunk, self._reader, live)

    def _warn_if_rates_differ(self, in_header: float | None) -> None:
        stated = self._stated_rate
        if in_header and stated and not math.isclose(in_header, stated, rel_tol=1e-7):
            self._faults.warn(
                f"the recording's header gives a sample rate of {hertz(in_header)}, "
                f"which is used in place of {hertz(stated)}; "
                f"if the signal was sent at that rate, give --signal-rate {stated:.10g}"
            )

    def _rows_of(self, chunk: Chunk, reader: Reader, live: bool) -> Iterator[Frames]:
        kind = reader.kind
        self._excerpts.add(chunk.items, kind)
        samples = kind.to_signal(chunk.items)
        meta: dict[str, Any] = {
            SAMPLE_TYPE: type_as_numbers(kind),
            LIVE: live,
            GAPS: self._gap_count,
            SKIPPED: float(chunk.offset - self._sample_count),
        }
        rate = self._true_rate(reader.sample_rate)
        if rate != self._port_rate:
            meta[SAMPLE_RATE] = rate
        self._sample_count += len(samples)

        # A row's meta can hold only one tag, so each tag starts a new row.
        tag_values = self._tag_values(chunk)
        starts = sorted({0, *tag_values})
        for first, stop in pairwise([*starts, len(samples)]):
            if self._tag_key is not None:
                meta[TAG] = tag_values.get(first, math.nan)
                meta[VLEN] = chunk.vlen
            if stop > first:
                columns = {name: [value] for name, value in meta.items()}
                yield Frames(samples[None, first:stop], [self._row_count], columns)
                self._row_count += 1

    def _tag_values(self, chunk: Chunk) -> dict[int, float]:
        """The values of the tags that have `tag_key`, by the index of their sample in the chunk.

        Meta can hold only numbers, so infinity stands for a value that is not an integer, and so no length.
        """
        values = {}
        for tag in chunk.tags:
            if isinstance(tag.key, str) and tag.key == self._tag_key:
                index = tag.offset - chunk.offset
                values[index] = float(tag.value) if isinstance(tag.value, int) else math.inf
        return values

    def close(self) -> None:
        if self._reader:
            self._reader.close()

    def statistics(self) -> dict[str, Any]:
        return {**self._faults.counts, "warning": self._faults.latest, "shortfall": self.shortfall}
