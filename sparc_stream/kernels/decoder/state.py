"""What the decoding loop reads, keeps and writes. Symbols are those of the paper's Algorithm 1.

Sizes are those of `code/matrix.py`: R row blocks, C column blocks of S sections, and K transforms in a block.
"""

from typing import NamedTuple

from sparc_stream.base.arrays import Array, Doubles, Floats
from sparc_stream.kernels.code.outer import Graph
from sparc_stream.kernels.compiler.records import Record

# The output steps: for one noise variance, for one a sample, behind a sign mapper, and for any other channel.
GAUSSIAN, WEIGHTED, BINARY, TABULATED = range(4)

# Thresholds on the expected number of wrong sections in a frame, which is the sum of 1 - max(posterior).
CERTAIN = 1e-5  # another iteration could then mend one frame in 100,000 at most, so the frame stops
CONVERGED = 1e-2  # a frame that has stopped is then right 99 times in 100, and is reported as converged
FEWEST_WRONG = 2.0  # in a frame that fails its outer code, whose posteriors miss errors that form a cycle

# The relative fall in that number that counts as progress. A stuck frame's wandering sets ever smaller
# records, which must not renew its patience for ever; a coupled code's wave works on one block of many.
PROGRESS = 0.002


class DecoderSetup(Record):
    """Fixed for a decoder."""

    output: int  # which output step fits the channel
    noise: float  # variance added to τ_p in the output step
    curves: Floats  # the table of a tabulated output step
    sign_variance: Doubles  # (R,) a further variance that is added behind a sign mapper
    rows: Array  # (M,) which row each sample is; empty if they are in order
    offset: Floats  # (M,) what the dither adds to p
    gains: Floats  # (C, K, rows) each row's sign, times its block's strength and scale
    entry_variance: float  # before those gains
    energies: Doubles  # (C,) the sum of a² over a column block
    power: Doubles  # (R, C) the mean square of a block's entries: A∘²
    starts: Array  # for each block that is not 0, row by row: where row 0 would lie in `p_terms`
    first_starts: Array  # (R + 1,)
    graph: Graph
    layer_checks: Array  # (C, 2) the groups of checks that are updated with each column block
    orthogonal: bool  # VAMP, not GAMP
    t_max: int
    tolerance: float
    patience: int  # iterations without progress before a frame is given up
    skip_blocks: bool


class Memory(Record):
    """What one thread needs to decode any code. `beliefs.py` says how an outer code's numbers are kept."""

    beliefs: Array  # (sections*q,) empty with no outer code
    messages: Array  # (edges*16*q,)
    scratch: Floats  # for working on one group of checks or sections
    entries: Array  # (sections,) the hard decisions


class State(Memory):
    """What one thread needs for GAMP or VAMP. Arrays over rows end with a spare vector."""

    x: Floats  # (C, work size) the estimate, with the columns' signs; 0 in the unused vectors
    logits: Floats  # (C*S*B,) of signed sections with no outer code, whose x does not give their posteriors
    likelihoods: Array  # (C*S*q,) those that are in the beliefs
    extrinsic: Floats  # (C, work size) VAMP only: the estimate, less what the channel has told it
    p_terms: Floats  # (C, rows) GAMP only: each column block's term of p, with its Onsager correction
    work: Floats  # the transform's array
    y: Floats  # the frame's evidence, as the output step takes it
    noise: Floats  # (M,) each sample's own noise variance, for the weighted output step
    p: Floats  # (M,)
    s: Floats  # (M,)
    slope: Doubles  # (R,) the sum of τ_s
    energy: Doubles  # (R,) the sum of s²
    stale: Array  # (R,) whether p has changed since s was computed
    variance: Doubles  # (C,) the sum of τ_x
    precision: Doubles  # (C,) 1/τ_r at the last update
    change: Doubles  # (C,) the squared change of x at the last update
    expected_errors: Doubles  # (C,) the expected number of wrong sections
    unreliable: Array  # (C,) whether any section rests on few samples


class Look(NamedTuple):
    """A noisy look at a column block: r = own_weight·own + work_weight·work, where work is the state's."""

    own: Floats  # the block's x, or VAMP's m
    own_weight: float
    work_weight: float
    tau: float  # the variance of its noise
    excess: float  # the factor by which that has been raised to fit the residual


class Outcome(NamedTuple):
    """One row for each frame."""

    symbols: Array
    iterations: Array
    expected_errors: Doubles
    posteriors: Floats  # (frames, L*q), written only for uncertain frames; no rows if they are not wanted
    history: Floats  # (t_max, L*q) the posteriors after each iteration; no rows if not wanted
