"""The block that decodes frames of whichever code a receiver has found.

It keeps a `GampDecoder` or `VampDecoder` block for each code that it meets, and hands each frame to the
right one.
"""

import threading
from typing import Any

from sparc_stream.blocks.decoder import GampDecoder, checked_workers, decoder_block
from sparc_stream.blocks.support.ports import SAMPLES, code_runs
from sparc_stream.blocks.support.provisional import FiltersProvisionals, ProvisionalFilter
from sparc_stream.channels.base import Channel
from sparc_stream.channels.soft import Awgn
from sparc_stream.channels.text import parse_channel
from sparc_stream.codes.book import CodeBook, Codes
from sparc_stream.codes.code import SparcCode
from sparc_stream.codes.file import code_from_fields, code_to_fields
from sparc_stream.decoders.amp import OPTIONS, suited_decoder
from sparc_stream.formats.endpoint import parse_address
from sparc_stream.monitoring.setup import DescribesLink, LinkSetup
from sparc_stream.runtime.block import Block, Port
from sparc_stream.runtime.frames import Frames
from sparc_stream.scores import BlindScore, Score

# Until a real code is known, a decoder of this code checks the arguments and loads the kernel. The rate is
# below the capacity of any channel that is worth decoding, so that the decoder gives no `RateWarning`.
_STAND_IN_CODE = SparcCode(16, 2, 0.01)

_new_decoder_lock = threading.Lock()  # so that workers that meet a new code together draw its matrix once


class Decoder(FiltersProvisionals, DescribesLink):
    """Decode each frame as the code that a `Demodulator` has found. In: samples. Out: as `output` says.

    The block reads each frame's code from the frame's meta, and adds the same meta as `GampDecoder`.

    Args:
        code: One code, a list of codes, or None for any preset, as given to the `Demodulator`.
        channel: The channel that the samples have come through. The default is `awgn` with no stated SNR.
        workers, listen, options: As for the `GampDecoder` block.
        output: "symbols", "llrs" or "posteriors", as for `GampDecoder`.
        algorithm: "gamp" or "vamp". The default is the one that suits each code.

    Example:
        >>> from sparc_stream import Flowgraph, blocks, load_code
        >>> code, graph, sink = load_code("r2"), Flowgraph(), blocks.ByteSink()
        >>> sender = blocks.ByteSource(code, b"hello"), blocks.Encoder(code), blocks.Modulator(code, "ofdm")
        >>> graph.connect(*sender, blocks.Demodulator(), Decoder(), sink)
        >>> graph.run()
        >>> sink.data
        b'hello'
    """

    most_frames = 128

    def __init__(
        self,
        code: Codes = None,
        channel: Channel | None = None,
        workers: int = 1,
        *,
        output: str = "symbols",
        algorithm: str | None = None,
        listen: str | None = None,
        **options: Any,
    ) -> None:
        self.workers = checked_workers(workers, listen)
        self.listen = parse_address(listen, bind=True) if listen else None
        self._book = CodeBook(code)
        self._channel = Awgn() if channel is None else channel
        self._output_kind = output
        self._algorithm = algorithm
        self._options = options
        only_code = self._book.only
        self._first_decoder = self._make_decoder(_STAND_IN_CODE if only_code is None else only_code)
        if listen:
            self._first_decoder.recipe()  # refuses a channel that cannot be described to other workers
        self.input = Port(SAMPLES) if only_code is None else self._first_decoder.input
        self.output = Port(output) if only_code is None else self._first_decoder.output
        self._decoders = {self._first_decoder.code: self._first_decoder}
        self._reset()

    def _reset(self) -> None:
        self._blind_scores: dict[SparcCode, BlindScore] = {}
        self._latest_code = self._book.only
        self._provisionals = ProvisionalFilter()

    def _make_decoder(self, code: SparcCode) -> GampDecoder:
        block_class = decoder_block(suited_decoder(code, self._algorithm))
        return block_class(code, self._channel, output=self._output_kind, **self._options)

    def start(self) -> None:
        self._reset()
        self._first_decoder.start()  # loads the kernel

    def work(self, frames: Frames) -> list[Frames]:
        return [self._decoder_for(code).work(run) for code, run in code_runs(frames, self._book)]

    def _decoder_for(self, code: SparcCode) -> GampDecoder:
        with _new_decoder_lock:
            if code not in self._decoders:
                decoder = self._make_decoder(code)
                decoder.start()
                self._decoders[code] = decoder
            return self._decoders[code]

    def _score_blind(self, frames: Frames) -> None:
        for code, run in code_runs(frames, self._book):
            self._blind_scores.setdefault(code, BlindScore(code)).add(run.meta)
            self._latest_code = code

    def statistics(self) -> dict[str, Any]:
        blind_scores = list(self._blind_scores.values())  # a copy, since another thread may add a code
        score = sum((blind.score for blind in blind_scores), Score())
        return {"scores": {"blind": vars(score)}, **self._provisionals.counts()}

    def setup(self) -> LinkSetup:
        return LinkSetup(self._latest_code, assumed=self._channel)

    def recipe(self) -> dict[str, Any]:
        """Describe this decoder to remote workers, which rebuild it with `from_recipe`."""
        recipe = self._first_decoder.recipe()
        if self._book.only:
            return recipe
        # Every worker has the presets, so only the other codes are sent. The algorithm and the options are
        # sent as they were given, since their defaults depend on the code.
        del recipe["code"]
        codes = [code_to_fields(code) for code in self._book.own_codes]
        return recipe | {"decoder": self._algorithm, "codes": codes, "options": self._options}


def from_recipe(recipe: dict[str, Any]) -> Block:
    """Build a decoder from the `recipe` with which a listening decoder describes itself to its workers."""
    options = {name: value for name, value in recipe["options"].items() if name in OPTIONS}
    codes: Codes
    if "code" in recipe:
        codes = code_from_fields(recipe["code"])
    else:
        codes = [code_from_fields(fields) for fields in recipe["codes"]]
    channel = parse_channel(recipe["channel"])
    return Decoder(codes, channel, output=recipe["output"], algorithm=recipe["decoder"], **options)
