"""The block that writes the user's data as soft bits, for an error-correcting code further on."""

from sparc_stream.base.files import PathLike
from sparc_stream.blocks.byte_sink import ByteSink, payload_format_of
from sparc_stream.blocks.support.ports import LLRS, llrs_of
from sparc_stream.codes.book import Codes
from sparc_stream.codes.code import SparcCode
from sparc_stream.delivery.receiving.outputs import LLR_TYPE
from sparc_stream.delivery.repair.base import Quality
from sparc_stream.runtime.block import Port
from sparc_stream.runtime.frames import Frames


class LlrSink(ByteSink):
    """Write a float32 LLR for each bit of the data that a `ByteSource` sent. In: llrs.

    An LLR is ln P(1)/P(0), and each byte's most significant bit comes first.

    Unlike a `ByteSink`, this sink also writes the frames that fail their CRC. Unless the output is PDUs, a
    frame that never came gets LLRs of 0, so that later bits keep their positions. A failed frame for which
    the sequence numbers leave no room is left out, and counted in `stray_frames`.

    If the sender adds repair frames, failed frames are not used. A bit is then either certain, or missing
    with an LLR of 0.

    Args:
        code, where, whole, until_whole: As for `ByteSink`.

    Example:
        >>> import numpy as np
        >>> from sparc_stream import Awgn, Flowgraph, blocks
        >>> code, graph = SparcCode(64, 16, 0.5), Flowgraph()
        >>> decoder, sink = blocks.GampDecoder(code, Awgn(100), output="llrs"), LlrSink(code)
        >>> graph.connect(blocks.ByteSource(code, b"A"), blocks.Encoder(code), decoder, sink)
        >>> graph.run()
        >>> np.frombuffer(sink.data, np.float32)
        array([-20.,  20., -20., -20., -20., -20., -20.,  20.], dtype=float32)
    """

    _soft = True

    def __init__(
        self,
        code: Codes = None,
        where: PathLike | None = None,
        *,
        whole: bool = False,
        until_whole: bool = False,
    ) -> None:
        super().__init__(code, where, whole=whole, until_whole=until_whole)
        self.input = llrs_of(self._book.only) if self._book.only else Port(LLRS)

    def _deliver(self, code: SparcCode, frames: Frames) -> None:
        payload_format = payload_format_of(code)
        self._delivery.set_soft_capacity(payload_format.capacity)
        payloads = payload_format.from_bits(frames.data > 0)
        for payload, llrs in zip(payloads, frames.data.astype(LLR_TYPE, copy=False), strict=True):
            self._delivery.add(payload, Quality(), llrs)
        self._diagnose(code, frames, payloads)
