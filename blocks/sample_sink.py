"""Frames to a radio, a recording or a pipe."""

from typing import Any

import numpy as np

from sparc_stream.arrays import require
from sparc_stream.blocks.ports import samples_of
from sparc_stream.codes.code import SparcCode
from sparc_stream.edges.base import Writer
from sparc_stream.edges.opening import open_sample_writer
from sparc_stream.faults import Faults
from sparc_stream.files import PathLike
from sparc_stream.formats.endpoint import parse_endpoint
from sparc_stream.radio.framing import LENGTH_TAG, Framer, sample_type_for, valid_framing
from sparc_stream.runtime.block import Sink
from sparc_stream.runtime.frames import Frames


class SampleSink(Sink):
    """Write frames to a file, "-" or a socket, marked so that `SampleSource` finds them. In: samples.

    On a socket with tags, each frame starts with a `tag_key` tag that gives its length in items.
    With `whole`, a file appears only when the stream has ended well.

    sink = SampleSink(code, "push+tcp://127.0.0.1:5555")
    """

    def __init__(
        self,
        code: SparcCode,
        where: PathLike,
        *,
        sample_type: str = "float32",
        framing: str = "preamble",
        tag_key: str = LENGTH_TAG,
        whole: bool = False,
    ) -> None:
        self.input = samples_of(code)
        self._endpoint = parse_endpoint(where, output=True)
        self._kind = sample_type_for(sample_type)
        self._framer = Framer(code, self._kind, valid_framing(framing, self._endpoint))
        self._description = f"Frames of the sparse superposition code {code}; {framing} framing"
        self._tag_key, self._whole = tag_key, whole
        self._faults = Faults("clipped_samples", "undelivered_frames")
        self._writer: Writer | None = None

    def start(self) -> None:
        self._writer = open_sample_writer(
            self._endpoint, self._kind, self._description, self._whole, self._faults, self.stopping
        )

    def work(self, frames: Frames) -> None:
        assert self._writer
        require("samples", frames.data, np.isfinite(frames.data), "finite")
        rows, clipped = self._framer.items(frames.data)
        self._faults.counts["clipped_samples"] += clipped
        for items in rows:
            self._writer.write(items, {self._tag_key: len(items)})

    def finish(self) -> None:
        assert self._writer
        self._writer.finish()

    def close(self) -> None:
        if self._writer:
            self._writer.close()

    def statistics(self) -> dict[str, Any]:
        return {**self._faults.counts, "warning": self._faults.latest}
