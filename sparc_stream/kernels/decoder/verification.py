"""Makes hard decisions from an outer code's beliefs, and tests whether they form a codeword.

Both decoding loops call `decide_and_verify` after they update the checks, and stop the frame if it passes. To
*mend* a group of checks that fails is to update its messages and to decide its sections again.

An *entry* is one of the q values that a section can send, and a *belief* is an entry's unnormalised
posterior. A *group* is 16 sections or 16 checks, one in each lane of a vector, and `check` numbers the groups
of checks. The beliefs are the flattened (groups, q, 16).
"""

import math

from sparc_stream.kernels.code.outer import Graph, check_count, checksum_holds, sum_of_terms
from sparc_stream.kernels.compiler.jit import formula, routine
from sparc_stream.kernels.decoder.beliefs import strongest, weight_of
from sparc_stream.kernels.decoder.propagation import update_checks
from sparc_stream.kernels.decoder.state import CONVERGED, Memory
from sparc_stream.kernels.simd.logs import load_logs
from sparc_stream.kernels.simd.vector import LANES, Vector, has_any_bit, splat, store, total, where_less

# Mending is tried only if the expected wrong sections are at most _FEW_ERRORS, or _SMALL_SHARE of all the
# sections. With more errors than that, a whole iteration is quicker.
_FEW_ERRORS = 16.0
_SMALL_SHARE = 0.014
_MOST_PASSES = 8  # the most laps of the checks in one attempt at mending
_GROUPS_BETWEEN_TESTS = 8  # how often `decide` tests whether it can stop early


@formula
def _decide_among(q: int, memory: Memory, group: int) -> Vector:
    """The body of `_decide_group`. It is inlined, so a constant q lets the compiler unroll its loops."""
    first = group * q * LANES
    peak = strongest(memory.beliefs, first, q)
    top = weight_of(peak, peak)
    partition = splat(0)
    entry = splat(0)
    for b in range(q):
        weight = weight_of(load_logs(memory.beliefs, first + b * LANES), peak)
        partition += weight
        entry = where_less(weight, top, entry, b)
    store(memory.entries, group * LANES, entry)
    return 1 - top / partition


@formula
def _decide_group(graph: Graph, memory: Memory, group: int) -> Vector:
    """Write the likeliest entry of each section of a group, and return the probability that it is wrong."""
    q = len(graph.products)
    if q == 8:  # the fastest presets have this size, and get an unrolled copy
        return _decide_among(8, memory, group)
    return _decide_among(q, memory, group)


@routine
def decide(graph: Graph, memory: Memory, most_errors: float) -> float:
    """Write each section's likeliest entry, and return how many are expected to be wrong.

    This stops early once that number exceeds `most_errors`. To stop soonest, it starts with the last
    sections, which are the weakest.
    """
    expected_errors = splat(0)
    for group in range(memory.entries.size // LANES - 1, -1, -1):
        expected_errors += _decide_group(graph, memory, group)
        if group % _GROUPS_BETWEEN_TESTS == 0 and total(expected_errors) > most_errors:
            break
    return total(expected_errors)


@routine
def _mend(graph: Graph, memory: Memory, check: int) -> None:
    """Update a group of checks, and decide its sections afresh."""
    update_checks(graph, memory, range(check, check + 1), math.inf)
    for edge in graph.members[graph.first_members[check] : graph.first_members[check + 1]]:
        _decide_group(graph, memory, graph.groups[edge])


@routine
def _mend_until_all_hold(graph: Graph, memory: Memory) -> bool:
    """Go round the groups of checks and mend each that fails, until a whole lap of them has held."""
    count = check_count(graph)
    held_in_a_row = 0
    for _ in range(_MOST_PASSES):
        for check in range(count):
            if has_any_bit(sum_of_terms(graph, check, memory.entries)):
                _mend(graph, memory, check)
                held_in_a_row = 0
            else:
                held_in_a_row += 1
            if held_in_a_row == count:
                return True
    return False


@routine
def decide_and_verify(graph: Graph, memory: Memory) -> bool:
    """Whether the likeliest entries meet every check and the checksum. If so, they are in `memory.entries`.

    When few entries are wrong, the checks that hold have little to add, so only the failing checks are
    updated, a few more times.
    """
    worth_mending = max(_FEW_ERRORS, _SMALL_SHARE * memory.entries.size)
    expected_errors = decide(graph, memory, worth_mending)
    if expected_errors > worth_mending:
        return False
    if not _mend_until_all_hold(graph, memory):
        return False
    return checksum_holds(graph, memory.entries, expected_errors < CONVERGED)
