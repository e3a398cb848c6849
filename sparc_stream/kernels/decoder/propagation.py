"""Belief propagation on the outer code, for both decoding loops.

The schedule is serial, or "layered": each group of checks sees the new messages of the groups before it. To
update a group, each edge *asks* its sections what they believe apart from the edge's own last message.
`checks.py` turns the answers into new messages, and each edge *tells* its sections the new message.

An *edge* joins a group of 16 checks to a group of 16 sections, with a cyclic shift of the lanes. Its *term*
is a section's value x times the edge's coefficient h, in GF(q). Its *route* holds the shift, and where to
find the belief for each value of the term (`code/outer.py`). A *belief* is an unnormalised posterior, kept as
a 16-bit logarithm (`beliefs.py`).

An edge's message has one vector for each value of its term h·x, in the order of those values, with the lanes
in the order of its sections. `Memory.messages` is the flattened (edges, max(q, 8), 16), with the edges in the
order of `Graph.members`. The values are handled eight at a time, and *octet* j is the values 8j to 8j + 7.
"""

import numpy as np

from sparc_stream.base.arrays import Array
from sparc_stream.kernels.code.hadamard import Eight, eight_places
from sparc_stream.kernels.code.outer import SHIFT, TERMS, Graph
from sparc_stream.kernels.compiler.jit import formula, routine, signed, unsigned
from sparc_stream.kernels.decoder.checks import EIGHT, empty_product, step_back, step_forwards, sum_product
from sparc_stream.kernels.decoder.state import Memory
from sparc_stream.kernels.simd.logs import (
    OCTAVE,
    ONE,
    add_logs,
    as_rotated_floats,
    from_rotated_floats,
    larger_logs,
    load_logs,
    store_logs,
    subtract_logs,
)
from sparc_stream.kernels.simd.vector import LANES, load, store

_LEAST_MESSAGE = ONE - 17 * OCTAVE  # a smaller message is little but the transform's rounding error
_LEAST_BELIEF = ONE - 100 * OCTAVE  # the differences of such floats are still normal floats


def message_size(q: int) -> int:
    """The number of logarithms in one edge's message. With q = 4 the values repeat, to fill an octet."""
    return max(q * LANES, EIGHT)


def scratch_size(graph: Graph, q: int) -> int:
    """The number of floats that `update_checks` needs in `Memory.scratch`."""
    most_terms = int(np.diff(graph.first_members).max(initial=1))
    return 2 * most_terms * message_size(q)


@formula
def _belief_places(route: Array, octet: int) -> tuple[int, ...]:
    """The indices of the beliefs in the eight entries x whose terms h·x are the values of this octet."""
    k = unsigned(TERMS + 8 * octet)
    return (
        route[k], route[k + 1], route[k + 2], route[k + 3],
        route[k + 4], route[k + 5], route[k + 6], route[k + 7],
    )  # fmt: skip


@formula
def _ask(memory: Memory, route: Array, octet: int, first: int) -> Eight:
    """What an edge's sections believe of an octet's values, leaving out the edge's own message.

    That message's octet starts at `first`. The result is unnormalised probabilities, in the checks' lanes.
    """
    own = load_logs(memory.messages, eight_places(first, LANES))
    extrinsic = subtract_logs(load_logs(memory.beliefs, _belief_places(route, octet)), own)
    return as_rotated_floats(larger_logs(extrinsic, _LEAST_BELIEF), route[SHIFT])


@formula
def _tell(memory: Memory, route: Array, octet: int, first: int, new: Eight) -> None:
    """Replace one octet of an edge's message, which starts at `first`, and change the beliefs to match."""
    message = subtract_logs(larger_logs(from_rotated_floats(new, route[SHIFT]), _LEAST_MESSAGE), ONE)
    indices = eight_places(first, LANES)
    change = subtract_logs(message, load_logs(memory.messages, indices))
    store_logs(memory.messages, indices, message)
    belief_indices = _belief_places(route, octet)
    store_logs(memory.beliefs, belief_indices, add_logs(load_logs(memory.beliefs, belief_indices), change))


@formula
def _update_in_registers(graph: Graph, memory: Memory, first: int, count: int) -> None:
    """Update one group of checks, for q up to 8. Its `count` edges start at `first` in `graph.members`."""
    earlier = empty_product()
    for k in range(count):
        terms = _ask(memory, graph.routes[unsigned(first + k)], 0, (first + k) * EIGHT)
        earlier = step_forwards(terms, earlier, memory.scratch, k)
    later = empty_product()
    for k in range(count - 1, -1, -1):
        message, later = step_back(later, memory.scratch, k)
        _tell(memory, graph.routes[unsigned(first + k)], 0, (first + k) * EIGHT, message)


@routine
def _update_in_memory(graph: Graph, memory: Memory, first: int, count: int) -> None:
    """Do as `_update_in_registers` does, for a larger q, whose spectra do not fit the registers."""
    scratch = memory.scratch
    octets = len(graph.products) // 8  # the multiplication table has q rows
    size = octets * EIGHT  # the numbers in one edge's message
    for k in range(count):
        for octet in range(octets):
            i = k * size + octet * EIGHT
            terms = _ask(memory, graph.routes[unsigned(first + k)], octet, first * size + i)
            store(scratch, eight_places(i, LANES), terms)
    sum_product(count, size, scratch, scratch[count * size :])
    for k in range(count):
        for octet in range(octets):
            i = k * size + octet * EIGHT
            message = load(scratch, eight_places(i, LANES))
            _tell(memory, graph.routes[unsigned(first + k)], octet, first * size + i, message)


@routine
def update_checks(graph: Graph, memory: Memory, checks: range, most_terms: float) -> None:
    """Renew the messages of these groups of checks in turn, and with them the beliefs of their sections.

    Checks with more than `most_terms` terms are passed over.
    """
    for check in checks:
        first = signed(graph.first_members[check])
        count = graph.first_members[check + 1] - first
        if count > most_terms:
            continue
        if len(graph.products) <= 8:
            _update_in_registers(graph, memory, first, count)
        else:
            _update_in_memory(graph, memory, first, count)
