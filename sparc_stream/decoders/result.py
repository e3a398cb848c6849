"""What a decoder returns."""

from dataclasses import dataclass

from sparc_stream.arrays import Array, Doubles, Floats


@dataclass(frozen=True, eq=False)
class DecodeResult:
    """One row or value for each frame; without that axis if one frame was given without it."""

    symbols: Array
    """(frames, L): the likeliest symbol of each section."""

    iterations: Array
    """How many iterations ran."""

    converged: Array
    """Whether the decoder expects every section to be right. Settling on a poor answer does not count."""

    estimated_ser: Doubles
    """The share of sections that the decoder expects to be wrong."""

    posteriors: Floats | None
    """(frames, L, B): the probability of each symbol, unless they were declined."""
