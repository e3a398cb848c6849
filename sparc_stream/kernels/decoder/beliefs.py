"""What is believed of the sections that an outer code protects.

A section's belief in a symbol is the symbol's likelihood, times the messages from the section's checks. All
three are kept as logarithms, so a new factor replaces an old one exactly, however many others there are.
Each is q vectors for a group of 16 sections.
"""

from sparc_stream.base.arrays import Array, Floats
from sparc_stream.kernels.compiler.jit import formula, routine
from sparc_stream.kernels.simd.logs import (
    OCTAVE,
    ONE,
    Logs,
    add_logs,
    as_counts,
    as_floats,
    from_counts,
    larger_logs,
    load_logs,
    store_logs,
    subtract_logs,
)
from sparc_stream.kernels.simd.special import LEAST_EXPONENT
from sparc_stream.kernels.simd.vector import LANES, Vector, maximum, store

LEAST_LIKELIHOOD = LEAST_EXPONENT * OCTAVE
# What a section's strongest belief is scaled to. `as_floats` is exact at whole octaves and too large between
# them. At this value it errs by its average, so the strongest is not favoured or slighted against the rest.
_TOP = ONE - 31


@routine
def fill_logs(array: Array, value: int) -> None:
    for i in range(0, array.size, LANES):
        store_logs(array, i, value)


@formula
def likelihood_of(log_ratio: Vector) -> Logs:
    """From the base-2 logarithm of a symbol's likelihood over that of its section's likeliest."""
    return from_counts(maximum(log_ratio * OCTAVE, LEAST_LIKELIHOOD))


@formula
def strongest(beliefs: Array, first: int, q: int) -> Logs:
    """The largest of a group's beliefs, which start at `first`."""
    peak = load_logs(beliefs, first)
    for i in range(LANES, q * LANES, LANES):
        peak = larger_logs(load_logs(beliefs, first + i), peak)
    return peak


@formula
def weight_of(belief: Logs, peak: Logs) -> Vector:
    """A number in proportion to the belief. Its square is never a slow subnormal."""
    belief = larger_logs(belief, add_logs(peak, LEAST_LIKELIHOOD))
    return as_floats(subtract_logs(belief, subtract_logs(peak, _TOP)))


@formula
def recall_logits(beliefs: Array, group: int, q: int, logits: Floats) -> None:
    """Write a group's beliefs as base-2 logarithms."""
    for i in range(0, q * LANES, LANES):
        store(logits, i, as_counts(load_logs(beliefs, group * q * LANES + i)) * (1 / OCTAVE))
