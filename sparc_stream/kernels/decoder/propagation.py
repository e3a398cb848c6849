"""Layered belief propagation on the outer code: each group of checks is updated in view of those before it.

An edge's message is kept in the lanes of its sections, and in the order of the check's terms.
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

_LEAST_MESSAGE = ONE - 17 * OCTAVE  # below this, its transform has left little but rounding
_LEAST_BELIEF = ONE - 100 * OCTAVE  # the differences of such floats are still normal floats


def message_size(q: int) -> int:
    return max(q * LANES, EIGHT)


def scratch_size(graph: Graph, q: int) -> int:
    """The floats that `update_checks` needs."""
    most_terms = int(np.diff(graph.first_members).max(initial=1))
    return 2 * most_terms * message_size(q)


@formula
def _belief_places(route: Array, eighth: int) -> tuple[int, ...]:
    """Where the beliefs lie in the symbols whose terms are 8·eighth and the next seven."""
    k = unsigned(TERMS + 8 * eighth)
    return (
        route[k], route[k + 1], route[k + 2], route[k + 3],
        route[k + 4], route[k + 5], route[k + 6], route[k + 7],
    )  # fmt: skip


@formula
def _ask(memory: Memory, route: Array, eighth: int, first: int) -> Eight:
    """What an edge's sections believe of eight terms, but for its own message, which starts at `first`."""
    own = load_logs(memory.messages, eight_places(first, LANES))
    extrinsic = subtract_logs(load_logs(memory.beliefs, _belief_places(route, eighth)), own)
    return as_rotated_floats(larger_logs(extrinsic, _LEAST_BELIEF), route[SHIFT])


@formula
def _tell(memory: Memory, route: Array, eighth: int, first: int, new: Eight) -> None:
    """Replace an edge's message on eight terms, in the beliefs too."""
    message = subtract_logs(larger_logs(from_rotated_floats(new, route[SHIFT]), _LEAST_MESSAGE), ONE)
    places = eight_places(first, LANES)
    change = subtract_logs(message, load_logs(memory.messages, places))
    store_logs(memory.messages, places, message)
    belief_places = _belief_places(route, eighth)
    store_logs(memory.beliefs, belief_places, add_logs(load_logs(memory.beliefs, belief_places), change))


@formula
def _update_in_registers(graph: Graph, memory: Memory, first: int, count: int) -> None:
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
    scratch = memory.scratch
    eighths = len(graph.products) // 8
    size = eighths * EIGHT
    for k in range(count):
        for eighth in range(eighths):
            i = k * size + eighth * EIGHT
            terms = _ask(memory, graph.routes[unsigned(first + k)], eighth, first * size + i)
            store(scratch, eight_places(i, LANES), terms)
    sum_product(count, size, scratch, scratch[count * size :])
    for k in range(count):
        for eighth in range(eighths):
            i = k * size + eighth * EIGHT
            message = load(scratch, eight_places(i, LANES))
            _tell(memory, graph.routes[unsigned(first + k)], eighth, first * size + i, message)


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
