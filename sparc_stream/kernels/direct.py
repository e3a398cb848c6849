"""Codes whose sections do not overlap: each has samples of its own, which are ±1.

A section's log-likelihoods are then one short transform of its samples' LLRs, and are found once. All that
remains of the iteration is the outer code's belief propagation. Sections lie in groups of 16, one to a lane.
"""

import math
from typing import NamedTuple

import numpy as np

from sparc_stream.base.arrays import Array, Floats
from sparc_stream.kernels.checks import with_message
from sparc_stream.kernels.hadamard import eight_places, eight_point, merge
from sparc_stream.kernels.jit import formula, kernel, routine
from sparc_stream.kernels.matrix import fill
from sparc_stream.kernels.outer import Graph, add_redundancy
from sparc_stream.kernels.posteriors import are_verified
from sparc_stream.kernels.propagation import sweep
from sparc_stream.kernels.special import LEAST_WEIGHT, exp2
from sparc_stream.kernels.state import CERTAIN, FEWEST_WRONG, PROGRESS, Outcome
from sparc_stream.kernels.vector import (
    LANES,
    Vector,
    gather,
    load,
    maximum,
    prefetch,
    splat,
    store,
    total,
    where_less,
)

_SUREST_LLR = 40.0
_HOPELESS = 3.0  # expected wrong sections, at which all are right only once in 20 times
_QUICK_ITERATIONS = 10  # in which no frame is given up, so that its progress need not be measured


class Layout(NamedTuple):
    """Where T groups of sections have their samples, of which each has n at most."""

    alphabet: int
    places: Array  # (T*16,) which of the message's symbols a section carries, or -1
    masks: Array  # (T*16,) a section sends symbol b as its entry b XOR mask
    sent: Floats  # (T*16,) 1, or 0 for a section that only fills its group
    rows: Array  # (n,) sample j is -1 if entry AND rows[j] has an odd number of ones
    samples: Array  # (T*n*16,) where each lies in the frame
    signs: Floats  # (T*n*16,) what it is multiplied by: ±1, or 0 if the section has no such sample
    whole: Array  # (T*n,) whether all 16 sections have it, in which case those samples lie side by side


class Memory(NamedTuple):
    """One thread's."""

    likelihoods: Floats  # (T*q*16,)
    beliefs: Floats  # (T*q*16,) after an iteration, those times the messages from the outer code's checks
    ahead: Floats  # (edges*q*16,) as `sweep` keeps it
    scratch: Floats
    entries: Array  # (T*16 + 16,) the hard decisions, and room for a group of checks


@kernel
def encode(layout: Layout, graph: Graph, symbols: Array, entries: Array, codewords: Floats) -> None:
    """Encode each row of symbols. `entries` has room for every section and every check."""
    sections = layout.places.size
    for frame in range(symbols.shape[0]):
        for k in range(sections):
            place = layout.places[k]
            entries[k] = symbols[frame, place] ^ layout.masks[k] if place >= 0 else 0
        add_redundancy(graph, entries, entries[sections:])
        i = 0
        for first in range(0, sections, LANES):
            for row in layout.rows:
                for k in range(first, first + LANES):
                    if layout.signs[i]:
                        codewords[frame, layout.samples[i]] = layout.signs[i] * _sign_of(entries[k] & row)
                    i += 1


@formula
def _sign_of(bits: int) -> int:
    """-1 for an odd number of ones, of up to 16 bits."""
    for shift in (8, 4, 2, 1):
        bits ^= bits >> shift
    return 1 - 2 * (bits & 1)


@formula
def _find_likelihoods(layout: Layout, q: int, llrs: Floats, likelihoods: Floats) -> None:
    """ln P(entry) is half the sum of the section's LLRs, each with the sign that the entry gives it."""
    for i in range(0, llrs.size, LANES):  # they are read in random order, which caches are slow at
        prefetch(llrs, i)
    size = q * LANES
    i = 0
    for group in range(layout.sent.size // LANES):
        first = group * size
        for k in range(first, first + size, LANES):
            store(likelihoods, k, splat(0))
        for row in layout.rows:
            is_whole = layout.whole[i // LANES]
            llr = load(llrs, layout.samples[i]) if is_whole else gather(llrs, layout.samples, i)
            llr = maximum(where_less(llr, _SUREST_LLR, llr, _SUREST_LLR), -_SUREST_LLR)
            k = first + row * LANES
            store(likelihoods, k, load(likelihoods, k) + llr * load(layout.signs, i) * (0.5 / math.log(2)))
            i += LANES
        if q == 8:
            places = eight_places(first, LANES)
            store(likelihoods, places, eight_point(load(likelihoods, places)))
        else:
            merge(likelihoods, first, LANES, size)
        sent = load(layout.sent, group * LANES)
        peak = splat(0)
        for k in range(first, first + size, LANES):
            peak = maximum(load(likelihoods, k), peak)
        peak = where_less(0, sent, peak, 3e38)  # a section that is not sent is 0, so all else is unlikely
        for k in range(first, first + size, LANES):
            store(likelihoods, k, exp2(load(likelihoods, k) - peak))
        store(likelihoods, first, load(likelihoods, first) + (1 - sent))


@formula
def _sum_and_peak(beliefs: Floats, first: int, size: int) -> tuple[Vector, Vector]:
    partition = splat(0)
    peak = splat(0)
    for k in range(first, first + size, LANES):
        partition += load(beliefs, k)
        peak = maximum(load(beliefs, k), peak)
    return partition, peak


@routine
def _decide(layout: Layout, memory: Memory, quickly: bool) -> float:
    """Write the likeliest entries, and return the expected number of wrong sections in the message.

    If it is to do so `quickly`, it returns infinity as soon as the decisions are unlikely all to be right.
    """
    size = layout.alphabet * LANES
    in_message = splat(0)
    in_all = splat(0)
    for group in range(layout.sent.size // LANES - 1, -1, -1):  # the weakest sections are the last
        partition, peak = _sum_and_peak(memory.beliefs, group * size, size)
        entry = splat(0)
        for b in range(layout.alphabet):
            entry = where_less(load(memory.beliefs, group * size + b * LANES), peak, entry, b)
        store(memory.entries, group * LANES, entry)
        doubt = (partition - peak) / partition
        in_all += doubt
        in_message += where_less(load(layout.places, group * LANES), 0, 0, doubt)
        if quickly and total(in_all) > _HOPELESS:
            return math.inf
    return total(in_message)


@routine
def _export(layout: Layout, memory: Memory, posteriors: Floats) -> None:
    """Write all the posteriors into a flat array, in the order of the message."""
    q = layout.alphabet
    for group in range(layout.sent.size // LANES):
        first = group * q * LANES
        partition, _ = _sum_and_peak(memory.beliefs, first, q * LANES)
        for k in range(0, q * LANES, LANES):
            store(memory.scratch, k, maximum(load(memory.beliefs, first + k) / partition, LEAST_WEIGHT))
        for lane in range(LANES):
            place, mask = layout.places[group * LANES + lane], layout.masks[group * LANES + lane]
            if place >= 0:
                for b in range(q):
                    posteriors[place * q + (b ^ mask)] = memory.scratch[b * LANES + lane]


@routine
def _propagate(graph: Graph, memory: Memory, backwards: bool) -> None:
    """One iteration. The likelihoods count as a message from before the first check."""
    likelihoods, beliefs = memory.likelihoods, memory.beliefs
    if backwards:
        fill(beliefs, 1.0)
        sweep(graph, beliefs, memory.ahead, memory.scratch, backwards)
        for k in range(0, beliefs.size, LANES):
            store(beliefs, k, with_message(load(beliefs, k), load(likelihoods, k)))
    else:
        for k in range(0, beliefs.size, LANES):
            store(beliefs, k, load(likelihoods, k))
        sweep(graph, beliefs, memory.ahead, memory.scratch, backwards)


@routine
def _iterate(
    layout: Layout, graph: Graph, memory: Memory, t_max: int, patience: int, history: Floats
) -> tuple[int, float]:
    """Returns the iterations, and the expected number of wrong sections."""
    has_checks = memory.ahead.size > 0
    fewest_errors = math.inf
    last_progress = 0
    t = 0
    while True:
        _propagate(graph, memory, t % 2 == 1)
        if t < history.shape[0]:
            _export(layout, memory, history[t])
        t += 1
        is_quick = has_checks and t < min(_QUICK_ITERATIONS, t_max)
        expected_errors = _decide(layout, memory, is_quick)
        if not has_checks:
            return t, expected_errors
        if are_verified(graph, memory.entries, expected_errors):
            return t, 0.0
        if is_quick:
            continue
        if expected_errors < fewest_errors * (1 - PROGRESS):
            fewest_errors = expected_errors
            last_progress = t
        if t >= t_max or t - last_progress >= patience:
            return t, max(expected_errors, FEWEST_WRONG)


@kernel
def decode(
    layout: Layout, graph: Graph, memory: Memory, t_max: int, patience: int, llrs: Floats, outcome: Outcome
) -> None:
    """Decode each row of LLRs, which are ln P(+1)/P(-1)."""
    for frame in range(llrs.shape[0]):
        if layout.alphabet == 8:  # the fastest presets get a copy without loops
            _find_likelihoods(layout, 8, llrs[frame], memory.likelihoods)
        else:
            _find_likelihoods(layout, layout.alphabet, llrs[frame], memory.likelihoods)
        fill(memory.ahead, 1.0)
        t, expected_errors = _iterate(layout, graph, memory, t_max, patience, outcome.history)
        outcome.iterations[frame] = t
        outcome.expected_errors[frame] = expected_errors
        symbols = outcome.symbols[frame]
        for k, place in enumerate(layout.places):
            if place >= 0:
                symbols[np.uint32(place)] = memory.entries[k] ^ layout.masks[k]
        if outcome.posteriors.shape[0] and expected_errors >= CERTAIN:
            _export(layout, memory, outcome.posteriors[frame])
