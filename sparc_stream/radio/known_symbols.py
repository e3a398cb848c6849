"""What `pilots` and `ofdm` have in common: their known symbols, their interleaver and their search.

docs/waveforms.md specifies the formats. Changing a draw here changes what is on the air.
"""

from enum import IntEnum

from sparc_stream.base import splitmix
from sparc_stream.base.arrays import Array
from sparc_stream.base.splitmix import Stream
from sparc_stream.codes.parameters import CodeParameters
from sparc_stream.radio.acquisition import Synchroniser
from sparc_stream.radio.preamble import fingerprint
from sparc_stream.radio.waveform import Fit, Waveform

# The statistic |Σz|²/Σ|z|² of pilots z that match. With another code's it is exponential with mean 1,
# and the best of a search over frequency and clock stays below this.
RECOGNISED = 15.0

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

    def _pilot_values(self, count: int) -> Array:
        return qpsk(Part.PILOTS, count, fingerprint(self.code))

    def _interleaved(self, free: Array) -> Array:
        """Where each pair of samples goes, so that a fade falls evenly on all parts of a coupled code."""
        return free[splitmix.sample(0, Stream.WAVEFORM, Part.INTERLEAVER, len(free), self._pairs)]

    def _real_samples(self, pairs: Array, variance: Array) -> tuple[Array, Array]:
        return pairs.view(float)[: self.code.length], variance.repeat(2)[: self.code.length]

    def search(self, signal: Array, first: int, stop: int) -> tuple[int, Fit] | None:
        return self.synchroniser.search(signal, first, stop)

    def confirm(self, signal: Array, start: int, previous: Fit) -> tuple[int, Fit] | None:
        return self.synchroniser.confirm(signal, start, previous)
