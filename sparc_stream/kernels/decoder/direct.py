"""The encoder and the decoding loop of direct codes, in which each section sends ±1 on samples of its own.

codes/direct.py draws the tables and calls `encode`, and decoders/direct.py calls `decode`. Since sections do
not overlap, a section's log-likelihoods are one short Hadamard transform of its samples' LLRs, and are found
once. All that remains of the iteration is the outer code's belief propagation.

Sections lie in *groups* of 16, one to each lane of a vector. A *run* is sample j of each section of a group.
A section sends one of q *entries*, which is its scrambled symbol (`code/entries.py`). A *belief* is an
entry's unnormalised posterior, as a 16-bit logarithm. The beliefs are the flattened (groups, q, 16), and one
group's `logits` are (q, 16). A message has L sections, and a frame has M samples.
"""

import math

from sparc_stream.base.arrays import Array, Floats
from sparc_stream.kernels.code.entries import to_entries, to_symbols
from sparc_stream.kernels.code.hadamard import eight_places, eight_point, merge
from sparc_stream.kernels.code.outer import Graph, add_redundancy, check_count
from sparc_stream.kernels.compiler.jit import formula, kernel, routine
from sparc_stream.kernels.compiler.records import Record
from sparc_stream.kernels.decoder.beliefs import fill_logs, likelihood_of, recall_logits
from sparc_stream.kernels.decoder.posteriors import export_group, likeliest, softmax
from sparc_stream.kernels.decoder.propagation import update_checks
from sparc_stream.kernels.decoder.state import FEWEST_WRONG, PROGRESS, Memory, Outcome
from sparc_stream.kernels.decoder.verification import decide, decide_and_verify
from sparc_stream.kernels.simd.logs import ONE, add_logs, store_logs
from sparc_stream.kernels.simd.vector import (
    LANES,
    gather,
    load,
    maximum,
    prefetch,
    splat,
    store,
    total,
    where_less,
)

_SUREST_LLR = 40.0  # LLRs are clipped to this magnitude
_QUICK_ITERATIONS = 10  # no frame is given up before this iteration, so progress is not measured until then


class DirectLayout(Record):
    """The tables for T groups of sections, in which a section has at most n samples.

    The last three tables go group by group, and within a group run by run.
    """

    alphabet: int  # q
    places: Array  # (T*16,) which of the message's symbols a section carries, or -1
    masks: Array  # (T*16,) a section sends symbol b as its entry b XOR mask
    sent: Floats  # (T*16,) 1, or 0 for a section that only pads its group
    rows: Array  # (n,) sample j is -1 if entry AND rows[j] has an odd number of ones
    samples: Array  # (T*n*16,) each sample's index in the frame
    signs: Floats  # (T*n*16,) each sample's random sign, ±1; or 0 if the section has no such sample
    whole: Array  # (T*n,) whether a run has all 16 samples, which then lie side by side in the frame


@kernel
def encode(layout: DirectLayout, graph: Graph, symbols: Array, entries: Array, codewords: Floats) -> None:
    """Encode `symbols`, which is (frames, L), into `codewords`, which is (frames, M).

    `entries` is working space, with room for every section and every check.
    """
    sections = layout.places.size
    for frame in range(symbols.shape[0]):
        to_entries(symbols[frame], layout.places, layout.masks, entries)
        add_redundancy(graph, entries, entries[sections:])
        i = 0  # the index into `signs` and `samples`, which are the flattened (group, run, lane)
        for first in range(0, sections, LANES):
            for row in layout.rows:
                for k in range(first, first + LANES):
                    if layout.signs[i]:
                        codewords[frame, layout.samples[i]] = layout.signs[i] * _sign_of(entries[k] & row)
                    i += 1


@formula
def _sign_of(bits: int) -> int:
    """-1 if the lowest 16 bits have an odd number of ones, and otherwise 1."""
    for shift in (8, 4, 2, 1):
        bits ^= bits >> shift
    return 1 - 2 * (bits & 1)


@formula
def _write_logits(layout: DirectLayout, q: int, group: int, llrs: Floats, logits: Floats) -> None:
    """Write a group's q vectors of log-likelihoods, to base 2, from the frame's LLRs.

    But for a constant, an entry's natural log-likelihood is half the sum of the section's LLRs, each with the
    sign that the entry gives its sample. One Hadamard transform gives those sums for all q entries.
    """
    for k in range(0, q * LANES, LANES):
        store(logits, k, splat(0))
    i = group * layout.rows.size * LANES  # where the group's first run starts in `signs` and `samples`
    for row in layout.rows:
        is_whole = layout.whole[i // LANES]
        llr = load(llrs, layout.samples[i]) if is_whole else gather(llrs, layout.samples, i)
        llr = maximum(where_less(llr, _SUREST_LLR, llr, _SUREST_LLR), -_SUREST_LLR)
        k = row * LANES
        store(logits, k, load(logits, k) + llr * load(layout.signs, i) * (0.5 / math.log(2)))
        i += LANES
    if q == 8:
        indices = eight_places(0, LANES)
        store(logits, indices, eight_point(load(logits, indices)))
    else:
        merge(logits, 0, LANES, q * LANES)


@formula
def _start_beliefs(layout: DirectLayout, q: int, llrs: Floats, memory: Memory) -> None:
    """Set each belief to its likelihood alone, with no messages from the checks."""
    for i in range(0, llrs.size, LANES):  # the LLRs will be read in random order, so fetch them all first
        prefetch(llrs, i)
    logits = memory.scratch
    for group in range(layout.sent.size // LANES):
        _write_logits(layout, q, group, llrs, logits)
        peak = splat(0)
        for k in range(0, q * LANES, LANES):
            peak = maximum(load(logits, k), peak)
        # A section that is not sent has the entry 0, so its other entries are made impossible, by
        # taking them against a huge peak.
        peak_unless_unsent = where_less(0, load(layout.sent, group * LANES), peak, 1e30)
        for k in range(0, q * LANES, LANES):
            reference = peak if k == 0 else peak_unless_unsent
            likelihood = likelihood_of(load(logits, k) - reference)
            store_logs(memory.beliefs, group * q * LANES + k, add_logs(likelihood, ONE))


@routine
def _conclude(layout: DirectLayout, memory: Memory, llrs: Floats, posteriors: Floats) -> float:
    """Write the likeliest entries, and also the posteriors unless that array is empty.

    Returns the expected number of wrong sections in the message.
    """
    q = layout.alphabet
    scratch = memory.scratch
    expected_errors = splat(0)
    for first in range(0, layout.sent.size, LANES):
        if memory.beliefs.size:
            recall_logits(memory.beliefs, first // LANES, q, scratch)
        else:
            _write_logits(layout, q, first // LANES, llrs, scratch)
        softmax(scratch, q)
        entry, probability = likeliest(scratch, q)
        store(memory.entries, first, entry)
        expected_errors += where_less(load(layout.places, first), 0, 0, 1 - probability)
        if posteriors.size:
            export_group(q, layout.places[first:], layout.masks[first:], scratch, posteriors)
    return total(expected_errors)


@routine
def _propagate(
    layout: DirectLayout,
    graph: Graph,
    memory: Memory,
    t_max: int,
    patience: int,
    llrs: Floats,
    history: Floats,
) -> tuple[int, bool]:
    """Run belief propagation on one frame. Returns the iterations, and whether the entries were verified.

    The iterations take the checks forwards and backwards in turn, which saves one iteration in ten.
    """
    if layout.alphabet == 8:  # the fastest presets have this size, and get an unrolled copy
        _start_beliefs(layout, 8, llrs, memory)
    else:
        _start_beliefs(layout, layout.alphabet, llrs, memory)
    fill_logs(memory.messages, 0)
    checks = check_count(graph)
    fewest_errors = math.inf
    last_progress = 0
    for t in range(1, t_max + 1):
        order = range(checks) if t % 2 == 1 else range(checks - 1, -1, -1)
        update_checks(graph, memory, order, math.inf)
        verified = decide_and_verify(graph, memory)
        if t <= len(history):
            _conclude(layout, memory, llrs, history[t - 1])
        if verified:
            return t, True
        if t < _QUICK_ITERATIONS:
            continue
        expected_errors = decide(graph, memory, math.inf)
        if expected_errors < fewest_errors * (1 - PROGRESS):
            fewest_errors = expected_errors
            last_progress = t
        if t - last_progress >= patience:
            return t, False
    return t_max, False


@kernel
def decode(
    layout: DirectLayout,
    graph: Graph,
    memory: Memory,
    t_max: int,
    patience: int,
    llrs: Floats,
    outcome: Outcome,
) -> None:
    """Decode `llrs`, which is (frames, M), into `outcome`. An LLR is ln(P(+1)/P(-1)).

    A frame is given up after `t_max` iterations, or after `patience` iterations without progress.
    """
    history = outcome.history
    for frame in range(len(llrs)):
        posteriors = outcome.posteriors[frame] if len(outcome.posteriors) else memory.scratch[:0]
        if memory.beliefs.size:  # there is an outer code
            t, verified = _propagate(layout, graph, memory, t_max, patience, llrs[frame], history)
            expected_errors = 0.0
            if not verified:
                expected_errors = max(_conclude(layout, memory, llrs[frame], posteriors), FEWEST_WRONG)
        else:
            t = 1
            if len(history):
                posteriors = history[0]
            expected_errors = _conclude(layout, memory, llrs[frame], posteriors)
        outcome.iterations[frame] = t
        outcome.expected_errors[frame] = expected_errors
        to_symbols(memory.entries, layout.places, layout.masks, outcome.symbols[frame])
