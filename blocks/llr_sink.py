"""Soft bits of the user's bytes, for an error-correcting code further on."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from sparc_stream.base.arrays import Floats
from sparc_stream.base.files import PathLike
from sparc_stream.blocks.byte_sink import ByteSink, format_of
from sparc_stream.blocks.ports import LLRS, llrs_of
from sparc_stream.codes.book import Codes
from sparc_stream.codes.code import SparcCode
from sparc_stream.formats.soft_payload import SoftStream
from sparc_stream.runtime.block import Port
from sparc_stream.runtime.frames import Frames


class LlrSink(ByteSink):
    """Like `ByteSink`, but write a float32 ln P(1)/P(0) for each bit of the data, highest first. In: llrs.

    A frame that fails its CRC is passed on too. In a stream, one that never came is filled with zeros,
    and a failed one for which the stream has no place is counted as a stray and left out.

    Args:
        code, where, whole: As for `ByteSink`.

    Example:
        >>> from sparc_stream import Awgn, Flowgraph, blocks
        >>> code, graph = SparcCode(64, 16, 0.5), Flowgraph()
        >>> decoder, sink = blocks.GampDecoder(code, Awgn(100), output="llrs"), LlrSink(code)
        >>> graph.connect(blocks.ByteSource(code, b"A"), blocks.Encoder(code), decoder, sink)
        >>> graph.run()
        >>> np.frombuffer(sink.data, np.float32)
        array([-20.,  20., -20., -20., -20., -20., -20.,  20.], dtype=float32)
    """

    def __init__(self, code: Codes = None, where: PathLike | None = None, *, whole: bool = False) -> None:
        super().__init__(code, where, whole=whole)
        self.input = llrs_of(self._book.only) if self._book.only else Port(LLRS)

    def _reset(self) -> None:
        super()._reset()
        self._soft = SoftStream(pdus=self._packets is not None)

    def _deliver(self, code: SparcCode, frames: Frames) -> None:
        payload = format_of(code)
        self._write(self._soft.resize(payload.capacity))
        pieces = self._checked(code, frames, payload.from_bits(frames.data > 0))
        rows = frames.data.astype("<f4", copy=False)
        for llrs, piece in zip(rows, pieces, strict=True):
            if self._delivery.admit(piece) or piece is None:
                self._write(self._soft.add(llrs, piece))

    def finish(self) -> None:
        self._write(self._soft.flush())
        if self._delivery.good_frames or self._delivery.crc_failures or not self._writes_a_path:
            self._writer.finish()

    def statistics(self) -> dict[str, Any]:
        left_out = {"stray_frames": self._soft.stray_frames, "displaced_frames": self._soft.displaced_frames}
        return super().statistics() | left_out

    def _write(self, parts: Iterable[tuple[Floats, dict[str, Any]]]) -> None:
        for llrs, metadata in parts:
            if len(llrs) or self._packets:
                self._writer.write(np.ascontiguousarray(llrs), metadata)
