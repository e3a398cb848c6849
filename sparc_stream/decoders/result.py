"""`DecodeResult`, which holds a decoder's hard decisions and works out its soft results when they are read.

A frame is *certain* if the decoder expects fewer than 10⁻⁵ wrong sections in it. The kernel writes no
posteriors for such a frame, since they follow from the hard decisions.
"""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from sparc_stream.base.arrays import Array, Doubles, Floats
from sparc_stream.decoders.soft_bits import SUREST, bits_of, frame_llrs
from sparc_stream.errors import SparcError


@dataclass(frozen=True, eq=False)
class DecodeResult:
    """What a decoder's `decode` returns.

    The first axis of each field runs over the frames. If `decode` was given one frame as a one-dimensional
    array, the fields lack that axis. L is the code's number of sections, and q its number of symbols.

    Example:
        >>> from sparc_stream import Awgn, GampDecoder, SparcCode
        >>> code = SparcCode(sections=2, section_size=4, rate=0.1)
        >>> result = GampDecoder(code, Awgn(100)).decode(code.encode([1, 2]))
        >>> result.symbols, result.llrs
        (array([1, 2], dtype=int32), array([-20.,  20.,  20., -20.], dtype=float32))
    """

    symbols: Array
    """The likeliest symbol of each section, as integers of shape (frames, L)."""

    iterations: Array
    """The number of iterations that each frame took."""

    converged: Array
    """Whether the decoder expects every section of each frame to be right.

    A frame whose iteration settles on a poor answer has not converged.
    """

    estimated_ser: Doubles
    """The share of each frame's sections that the decoder expects to be wrong."""

    _uncertain: Array = field(repr=False)  # for each frame, whether the kernel wrote out its posteriors
    _posteriors: Floats | None = field(repr=False)  # `posteriors` fills in the rows of the certain frames
    _surest_if_failed: float = field(default=SUREST, repr=False)  # the largest LLR on a failed frame

    @cached_property
    def llrs(self) -> Floats:
        """The LLR ln P(1)/P(0) of each bit of the message, of shape (frames, L·log2 q).

        Each symbol's highest bit comes first. The LLRs lie within ±20. On a frame that failed, they are
        calibrated so that a bit whose LLR has the magnitude t is wrong about once in 1 + exp(t) times.
        """
        if self._posteriors is None:
            raise SparcError(
                "LLRs come from the posteriors, which were declined; decode without posteriors=False"
            )
        sections, alphabet = self._posteriors.shape[-2:]
        symbol_bits = alphabet.bit_length() - 1
        frames = self._posteriors.reshape(-1, sections, alphabet)
        # Start from the hard decisions at full confidence, which is right for the frames that are certain.
        signs = 2 * bits_of(np.atleast_2d(self.symbols), symbol_bits).astype(np.float32) - 1
        llrs = SUREST * signs.reshape(len(frames), sections * symbol_bits)
        for frame in np.flatnonzero(self._uncertain):
            wrong_sections = np.atleast_1d(self.estimated_ser)[frame] * sections
            llrs[frame] = frame_llrs(frames[frame], wrong_sections, self._surest_if_failed)
        return llrs if self.symbols.ndim == 2 else llrs[0]

    @cached_property
    def posteriors(self) -> Floats:
        """The probability of each symbol in each section, of shape (frames, L, q).

        If the decoder is certain of a frame, to one part in 100,000, its posteriors are ones and zeros.
        They are filled in only when this property is first read, which takes about as long as an iteration.
        """
        if self._posteriors is None:
            raise SparcError("the posteriors were declined; decode without posteriors=False")
        sections, alphabet = self._posteriors.shape[-2:]
        frames = self._posteriors.reshape(-1, sections, alphabet)
        symbols = np.atleast_2d(self.symbols)
        section_starts = np.arange(sections) * alphabet
        for frame in np.flatnonzero(~self._uncertain):
            flat = frames[frame].reshape(-1)
            flat[:] = 0
            flat[section_starts + symbols[frame]] = 1
        return self._posteriors
