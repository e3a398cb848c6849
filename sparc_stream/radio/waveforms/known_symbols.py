"""What `pilots` and `ofdm` have in common: their known symbols, their interleaver and their search.

docs/waveforms.md specifies the formats. Changing a draw here changes what is on the air.
"""

from collections.abc import Sequence
from enum import IntEnum
from typing import Self

from sparc_stream.base import splitmix
from sparc_stream.base.arrays import Array
from sparc_stream.base.splitmix import Stream
from sparc_stream.codes.parameters import CodeParameters
from sparc_stream.errors import InputError
from sparc_stream.radio.waveforms.acquisition import Synchroniser
from sparc_stream.radio.waveforms.base import PreambleEstimate, Waveform

# The least noise that is believed, as a share of the preamble's: a dropout has no noise, and no signal.
QUIETEST = 0.1

_ITEMS_PER_PREAMBLE = 3000  # a frame affords one unit of preamble for this many data items


class Part(IntEnum):
    """The parts of the waveforms' stream of random numbers."""

    OFDM_PREAMBLE = 0
    PILOTS_CHIPS = 1
    PILOTS_SIGNS = 2
    PILOTS = 3
    INTERLEAVER = 4
    FILLER = 5


def qpsk(part: Part, count: int, seed: int = 0) -> Array:
    """Symbols ±1 ± j, where each sign is + if its halfword is odd."""
    odd = splitmix.halfwords(seed, Stream.WAVEFORM, part, 2 * count)[0] & 1
    return (odd * 2.0 - 1).view(complex)


class PilotedWaveform(Waveform):
    """A complex waveform with a repetitive preamble, which is the same for all codes, and pilots."""

    synchroniser: Synchroniser

    def __init__(self, code: CodeParameters) -> None:
        super().__init__(code)
        self._pairs = -(-code.length // 2)
        # Low rates work in deep noise, and their frames are long enough to afford a longer preamble.
        self._units = max(
            units
            for units in (1, 2, 4, 8)
            if units == 1
            or (units * _ITEMS_PER_PREAMBLE <= self._pairs and units * code.message_bits <= code.length)
        )

    @classmethod
    def of(cls, code: CodeParameters, width: int, framing: str) -> Self:
        if width != 2:
            remedy = (
                "give a carrier and a signal rate, for audio"
                if cls.recovers_timing
                else "use ofdm on a carrier"
            )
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
        return list({waveform.head: waveform for waveform in waveforms}.values())

    def _pilot_values(self, count: int) -> Array:
        return qpsk(Part.PILOTS, count, self.fingerprint)

    def _interleaved(self, free: Array) -> Array:
        """Where each pair of samples goes, so that a fade falls evenly on all parts of a coupled code."""
        return free[splitmix.sample(0, Stream.WAVEFORM, Part.INTERLEAVER, len(free), self._pairs)]

    def search(self, signal: Array, first: int, stop: int) -> tuple[int, PreambleEstimate] | None:
        return self.synchroniser.search(signal, first, stop)

    def confirm(
        self, signal: Array, start: int, previous: PreambleEstimate
    ) -> tuple[int, PreambleEstimate] | None:
        return self.synchroniser.confirm(signal, start, previous)
