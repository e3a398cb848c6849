"""The decoder's beliefs about the sections that an outer code protects.

A section's *belief* in one of its q entries is the entry's unnormalised posterior: its likelihood, times the
*messages* from the section's checks. Beliefs, likelihoods and messages are all kept as the 16-bit logarithms
of `simd/logs.py`, so a new factor replaces an old one exactly, however many others there are. Only the
beliefs include the offset ONE. A likelihood is taken against that of the section's likeliest entry, and so is
0 or less.

An *entry* is one of the q values that a section can send. `beliefs` is the flattened (groups, q, 16): a group
of 16 sections has a vector for each entry, with a section in each lane. A logarithm counts OCTAVE steps for
each factor of 2, and ONE stands for 1.0.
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
# `weight_of` shifts a section's strongest belief to this value. `as_floats` is exact at whole octaves and too
# large between them. Here its error equals its mean error, so the strongest belief is neither favoured nor
# slighted against the others.
_TOP = ONE - 31  # about a quarter of an octave below 1.0


@routine
def fill_logs(array: Array, value: int) -> None:
    for i in range(0, array.size, LANES):
        store_logs(array, i, value)


@formula
def likelihood_of(log_ratio: Vector) -> Logs:
    """A likelihood as it is kept, from log2 of its ratio to that of the section's likeliest entry."""
    return from_counts(maximum(log_ratio * OCTAVE, LEAST_LIKELIHOOD))


@formula
def strongest(beliefs: Array, first: int, q: int) -> Logs:
    """The largest belief of each section of a group, whose beliefs start at index `first`."""
    peak = load_logs(beliefs, first)
    for i in range(LANES, q * LANES, LANES):
        peak = larger_logs(load_logs(beliefs, first + i), peak)
    return peak


@formula
def weight_of(belief: Logs, peak: Logs) -> Vector:
    """A float in proportion to the belief, which is a little below 1 for the section's strongest, `peak`.

    The weight has a floor, so that its square is never a subnormal float, which would be slow.
    """
    belief = larger_logs(belief, add_logs(peak, LEAST_LIKELIHOOD))
    return as_floats(subtract_logs(belief, subtract_logs(peak, _TOP)))


@formula
def recall_logits(beliefs: Array, group: int, q: int, logits: Floats) -> None:
    """Write a group's beliefs as base-2 logarithms."""
    for i in range(0, q * LANES, LANES):
        store(logits, i, as_counts(load_logs(beliefs, group * q * LANES + i)) * (1 / OCTAVE))
