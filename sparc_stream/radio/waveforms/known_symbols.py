"""What `pilots` and `ofdm` have in common: their known symbols, their interleaver and their search.

A *pair* is two samples of a codeword, sent as one complex symbol. A preamble is made of 1, 2, 4 or 8 *units*,
whose size depends on the layout. docs/reference/formats.md specifies the formats.

Changing a draw here changes what is on the air.
"""

from collections.abc import Sequence
from enum import IntEnum
from typing import Self

from sparc_stream.base import splitmix
from sparc_stream.base.arrays import Array, ceil_div
from sparc_stream.base.splitmix import Stream
from sparc_stream.codes.parameters import CodeParameters
from sparc_stream.errors import InputError
from sparc_stream.radio.waveforms.acquisition import Synchroniser
from sparc_stream.radio.waveforms.base import PreambleEstimate, PreambleMatch, Waveform

# No sample's noise is taken to be below this share of the preamble's noise. A dropout has no noise, but it
# has no signal either, and must not be trusted.
QUIETEST = 0.1

_PAIRS_PER_UNIT = 3000  # a frame can afford one unit of preamble for each 3000 pairs


class Part(IntEnum):
    """The independent parts of the waveforms' stream of random numbers (see base/splitmix.py)."""

    OFDM_PREAMBLE = 0
    PILOTS_CHIPS = 1
    PILOTS_SIGNS = 2
    PILOTS = 3
    INTERLEAVER = 4
    FILLER = 5


def qpsk(part: Part, count: int, seed: int = 0) -> Array:
    """Pseudo-random symbols ±1 ± j. Each sign is + if its 16-bit random number is odd."""
    odd = splitmix.halfwords(seed, Stream.WAVEFORM, part, 2 * count)[0] & 1
    return (odd * 2.0 - 1).view(complex)  # I and Q in turn, each of unit power


def _preamble_units_for(code: CodeParameters, pairs: int) -> int:
    """Low rates work in deep noise and need a longer preamble, which a long enough frame can afford.

    The result is the largest of 8, 4 and 2 units that the frame can afford and for which the rate, in bits
    per real sample, is at most 1/units. Otherwise it is 1.
    """
    for units in (8, 4, 2):
        affordable = units * _PAIRS_PER_UNIT <= pairs
        rate_is_low = units * code.message_bits <= code.length
        if affordable and rate_is_low:
            return units
    return 1


class PilotedWaveform(Waveform):
    """A complex waveform with a repetitive preamble, which is the same for all codes, and pilots."""

    synchroniser: Synchroniser

    def __init__(self, code: CodeParameters) -> None:
        super().__init__(code)
        self._pairs = ceil_div(code.length, 2)
        self._preamble_units = _preamble_units_for(code, self._pairs)

    @classmethod
    def of(cls, code: CodeParameters, width: int, framing: str) -> Self:
        if width != 2:
            if cls.recovers_timing:
                remedy = "give a carrier and a signal rate, for audio"
            else:
                remedy = "use ofdm on a carrier"
            raise InputError(
                f"the {cls.name} waveform needs I and Q, and these samples are real; "
                f"try the type complex64, cs16, cs8 or cu8, or {remedy}"
            )
        if framing != "preamble":
            raise InputError(
                f"the {cls.name} waveform is found by its preamble, so it cannot have {framing} framing"
            )
        return cls(code)

    @classmethod
    def searchers(cls, waveforms: Sequence[Self]) -> Sequence[Waveform]:
        """One waveform for each length of preamble, since the preambles differ in nothing else."""
        by_preamble_length = {waveform.preamble_length: waveform for waveform in waveforms}
        return list(by_preamble_length.values())

    def _pilot_values(self, count: int) -> Array:
        return qpsk(Part.PILOTS, count, self.fingerprint)

    def _interleaved(self, free: Array) -> Array:
        """The interleaver: for each pair, one of the `free` indices in the frame, chosen pseudo-randomly.

        A fade then falls evenly on all the blocks of a coupled code.
        """
        return free[splitmix.sample(0, Stream.WAVEFORM, Part.INTERLEAVER, len(free), self._pairs)]

    def search(self, signal: Array, first: int, stop: int) -> PreambleMatch | None:
        return self.synchroniser.search(signal, first, stop)

    def confirm(self, signal: Array, start: int, previous: PreambleEstimate) -> PreambleMatch | None:
        return self.synchroniser.confirm(signal, start, previous)
