"""Frames of whichever code a receiver has found, to symbols or soft bits."""

import threading
from typing import Any

from sparc_stream.base.checks import whole_number
from sparc_stream.blocks.decoder import GampDecoder, decoder_block
from sparc_stream.blocks.support.ports import SAMPLES, code_runs
from sparc_stream.blocks.support.provisional import Provisionals, Settling
from sparc_stream.channels.base import Channel
from sparc_stream.channels.soft import Awgn
from sparc_stream.channels.text import parse_channel
from sparc_stream.codes.book import CodeBook, Codes
from sparc_stream.codes.code import SparcCode
from sparc_stream.codes.file import code_from_fields, code_to_fields
from sparc_stream.decoders.amp import OPTIONS, suited_decoder
from sparc_stream.formats.endpoint import parse_address
from sparc_stream.monitoring.setup import Described, LinkSetup
from sparc_stream.runtime.block import Block, Port
from sparc_stream.runtime.frames import Frames
from sparc_stream.scores import BlindScore, Score

_TINY_CODE = SparcCode(16, 2, 0.01)  # below any channel's capacity that is worth decoding

_making = threading.Lock()  # workers that meet a new code together draw its matrix once


class Decoder(Settling, Described):
    """Decode each frame as the code that a `Demodulator` has found. In: samples. Out: as `output` says.

    It adds the same meta as `GampDecoder`.

    Args:
        code: The codes, as given to the `Demodulator`.
        channel: The channel that the samples have come through. The default is a bare `awgn`.
        workers, listen, options: As for `GampDecoder`.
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
        self.workers = whole_number("workers", workers, 0 if listen else 1, 1024)
        self.listen = parse_address(listen, bind=True) if listen else None
        self._book = CodeBook(code)
        self._channel = Awgn() if channel is None else channel
        self._wanted = output
        self._algorithm = algorithm
        self._options = options
        self._example = self._make_decoder(self._book.only or _TINY_CODE)  # which checks the arguments
        if listen:
            self._example.recipe()  # other workers must be able to name the channel
        self.input = self._example.input if self._book.only else Port(SAMPLES)
        self.output = self._example.output if self._book.only else Port(output)
        self._decoders = {self._example.code: self._example}
        self._reset()

    def _reset(self) -> None:
        self._blind: dict[SparcCode, BlindScore] = {}
        self._latest = self._book.only
        self._provisionals = Provisionals()

    def _make_decoder(self, code: SparcCode) -> GampDecoder:
        block = decoder_block(suited_decoder(code, self._algorithm))
        return block(code, self._channel, output=self._wanted, **self._options)

    def start(self) -> None:
        self._reset()
        self._example.start()  # loads the kernel

    def work(self, frames: Frames) -> list[Frames]:
        return [self._decoder_for(code).work(run) for code, run in code_runs(frames, self._book)]

    def _decoder_for(self, code: SparcCode) -> GampDecoder:
        with _making:
            if code not in self._decoders:
                decoder = self._make_decoder(code)
                decoder.start()
                self._decoders[code] = decoder
            return self._decoders[code]

    def _score_blind(self, frames: Frames) -> None:
        for code, run in code_runs(frames, self._book):
            self._blind.setdefault(code, BlindScore(code)).add(run.meta)
            self._latest = code

    def statistics(self) -> dict[str, Any]:
        score = sum((blind.score for blind in list(self._blind.values())), Score())
        return {"scores": {"blind": vars(score)}, **self._provisionals.counts()}

    def setup(self) -> LinkSetup:
        return LinkSetup(self._latest, assumed=self._channel)

    def recipe(self) -> dict[str, Any]:
        recipe = self._example.recipe()
        if self._book.only:
            return recipe
        del recipe["code"]
        codes = [code_to_fields(code) for code in self._book.beside_presets]
        return recipe | {"decoder": self._algorithm, "codes": codes, "options": self._options}


def from_recipe(recipe: dict[str, Any]) -> Block:
    """Build a decoder as another process has described it."""
    options = {name: value for name, value in recipe["options"].items() if name in OPTIONS}
    codes: Codes
    if "code" in recipe:
        codes = code_from_fields(recipe["code"])
    else:
        codes = [code_from_fields(fields) for fields in recipe["codes"]]
    channel = parse_channel(recipe["channel"])
    return Decoder(codes, channel, output=recipe["output"], algorithm=recipe["decoder"], **options)
