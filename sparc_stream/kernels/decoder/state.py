"""What the decoding loop reads, keeps and writes. decoders/layout.py fills in the tables and allocates.

Sizes are those of `code/matrix.py`: M samples, and R row blocks by C column blocks. A column block has S
sections and K transforms. A section has B columns and q possible entries, and the message has L sections.

The symbols are those of docs/explanation/decoders.md, and of Algorithm 1 in the paper. Variances of samples
are against a codeword of unit power.
    y: The received samples, or what the output step takes in their place.
    a: A section's amplitude.
    x, τ_x: The estimate of the sparse message vector, and its posterior variance.
    p, τ_p: The prediction of the codeword, and its variance.
    s, τ_s: The weighted residual g_out(p, y, τ_p), and -∂g_out/∂p.
    r, τ_r: The *look*, which is the message vector as seen in Gaussian noise, and that noise's variance.
    m, v: VAMP's extrinsic estimate, and its variance for each point of the transforms.

The *output step* finds s from p and y. The *input step*, or *denoiser*, finds x from r.

The *dither* is a known offset in each sample. A *row* of the matrix makes one sample, and a *point* is one
input of a transform. An *entry* is the value that a section sends. A *group* is 16 sections or checks, one in
each lane of a vector, and an *edge* joins a group of each kind.
"""

from typing import NamedTuple

from sparc_stream.base.arrays import Array, Doubles, Floats
from sparc_stream.kernels.code.outer import Graph
from sparc_stream.kernels.compiler.records import Record

# The kinds of output step. GAUSSIAN has one noise variance, and WEIGHTED has a variance for each sample.
# BINARY is for a channel behind a sign mapper, which sends only each sample's sign. TABULATED is for any
# other channel.
GAUSSIAN, WEIGHTED, BINARY, TABULATED = range(4)

# Thresholds on the expected number of wrong sections in a frame, which is the sum of 1 - max(posterior).
CERTAIN = 1e-5  # another iteration could then mend one frame in 100,000 at most, so the frame stops
CONVERGED = 1e-2  # a frame that has stopped is then right 99 times in 100, and is reported as converged
# A frame that fails its outer code is reported with at least this many wrong sections, since its posteriors
# miss errors that form a cycle of the graph.
FEWEST_WRONG = 2.0

# An iteration makes progress if the expected number of wrong sections falls below its lowest value so far by
# this share. A stuck frame wanders to ever so slightly lower values, which must not renew its patience for
# ever. `iteration.py` divides the share by C, since a coupled code improves in few blocks at a time.
PROGRESS = 0.002


class DecoderSetup(Record):
    """The tables and options that stay the same from frame to frame."""

    output: int  # the kind of output step: GAUSSIAN, WEIGHTED, BINARY or TABULATED
    noise: float  # variance added to τ_p in the output step
    curves: Floats  # the table of a tabulated output step
    sign_variance: Doubles  # (R,) a further variance that is added behind a sign mapper
    rows: Array  # (M,) the matrix's row for each sample; empty if the rows are in the samples' order
    offset: Floats  # (M,) what the dither adds to p
    gains: Floats  # (C, K, rows) each row's sign, times its block's strength and scale
    entry_variance: float  # the mean square of an element of the matrix, before the gains
    energies: Doubles  # (C,) the sum of a² over a column block
    power: Doubles  # (R, C) the mean square of a block's elements, after the gains
    # `starts` has an index for each block that is not 0, sorted by row block. The block's term for the
    # matrix's row i is element start + i of the flattened `State.p_terms`.
    starts: Array
    first_starts: Array  # (R + 1,) where each row block's indices begin in `starts`
    graph: Graph
    layer_checks: Array  # (C, 2) the range of the groups of checks that are updated with each column block
    orthogonal: bool  # True for VAMP, and False for GAMP
    t_max: int  # the most iterations
    tolerance: float  # a frame stops when its posteriors' squared change, per section, is below this
    patience: int  # iterations without progress before a frame is given up
    skip_blocks: bool  # whether a coupled code's blocks are updated in turn, and skipped while they rest


class Memory(Record):
    """The arrays that one thread needs to decode any code. `beliefs.py` describes beliefs and messages."""

    beliefs: Array  # the flattened (groups, q, 16), as 16-bit logarithms; empty with no outer code
    messages: Array  # the flattened (edges, max(q, 8), 16), as 16-bit logarithms; from checks to sections
    scratch: Floats  # for working on one group of checks, sections or samples
    entries: Array  # (sections,) the hard decisions


class State(Memory):
    """The arrays that one thread needs for GAMP or VAMP. Arrays over rows end with a spare vector."""

    x: Floats  # (C, work size) the estimate, with the columns' signs; 0 in the unused vectors
    # The logits are the flattened (C, S/16, B, 16), to base 2.
    logits: Floats  # only for signed sections with no outer code, where x is not enough
    likelihoods: Array  # the likelihoods that `beliefs` now includes, in the same layout
    extrinsic: Floats  # (C, work size) VAMP only: m, the estimate less what the look already knew
    p_terms: Floats  # (C, rows) GAMP only: each column block's term of p, with its Onsager correction
    work: Floats  # (work size,) where one column block's transforms run
    y: Floats  # the frame's evidence, as the output step takes it
    noise: Floats  # (M,) each sample's own noise variance, for the weighted output step
    p: Floats  # (M,)
    s: Floats  # (M,)
    slope: Doubles  # (R,) the sum of τ_s over a row block
    energy: Doubles  # (R,) the sum of s² over a row block
    stale: Array  # (R,) whether p has changed since s was computed
    variance: Doubles  # (C,) the sum over a column block of τ_x, or under VAMP of v
    precision: Doubles  # (C,) what `steps.input_precision` gave at the last update; under GAMP, 1/τ_r
    change: Doubles  # (C,) the squared change of x/a at the last update, summed over the block
    expected_errors: Doubles  # (C,) the expected number of wrong sections
    unreliable: Array  # (C,) whether any section's decision rests on few samples; see `denoiser.py`


class Look(NamedTuple):
    """The look at one column block: r = own_weight·own + work_weight·`State.work`.

    The functions that need r form this sum as they read the arrays.
    """

    own: Floats  # the block's x, or VAMP's m
    own_weight: float
    work_weight: float
    tau: float  # the variance of the noise in r, including the excess
    excess: float  # the factor, 1 or more, by which tau has been raised to fit the residual


class Outcome(NamedTuple):
    """The arrays into which a kernel writes the results for a batch of frames."""

    symbols: Array  # (frames, L)
    iterations: Array  # (frames,)
    expected_errors: Doubles  # (frames,) the expected number of wrong sections
    posteriors: Floats  # (frames, L*q) a certain frame's row may be left unwritten; no rows if not wanted
    history: Floats  # (t_max, L*q) one frame's posteriors after each iteration; no rows if not wanted
