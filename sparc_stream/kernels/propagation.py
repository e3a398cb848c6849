"""Belief propagation on the outer code, in two schedules.

Under GAMP and VAMP the likelihoods change in every iteration, so each edge keeps its message, and a belief
is multiplied out when it is needed. A direct code's likelihoods are fixed, and some of its sections have
many edges. So it sweeps to and fro, and keeps partial products instead, at a cost that does not grow with
a section's degree.
"""

from sparc_stream.base.arrays import Array, Floats
from sparc_stream.kernels.checks import Places, check_rule, with_message
from sparc_stream.kernels.hadamard import Eight
from sparc_stream.kernels.jit import formula, routine
from sparc_stream.kernels.outer import FIRST_OTHER, LIKELIHOODS, MESSAGE, SIBLINGS, STOP_OTHER, Graph
from sparc_stream.kernels.vector import LANES, load_from, store_from


@formula
def _multiply_out(graph: Graph, edge: int, symbols: Places, beliefs: tuple[Floats, Array]) -> Eight:
    likelihoods, messages = beliefs
    route = graph.routes[edge]
    belief = load_from(likelihoods, route[LIKELIHOODS], symbols)
    for k in range(route[FIRST_OTHER], route[STOP_OTHER]):
        belief = with_message(belief, load_from(messages, graph.others[k], symbols))
    return belief


@formula
def _keep_message(
    graph: Graph, edge: int, symbols: Places, beliefs: tuple[Floats, Array], message: Eight
) -> None:
    _, messages = beliefs
    store_from(messages, graph.routes[edge, MESSAGE], symbols, message)


_update_messages = check_rule(_multiply_out, _keep_message)


@routine
def propagate(
    graph: Graph, likelihoods: Floats, messages: Array, scratch: Floats, checks: Array, most_terms: int
) -> None:
    """Update the groups of checks from checks[0] to checks[1], each in view of those before it.

    Checks with more than `most_terms` are left as they are.
    """
    for check in range(checks[0], checks[1]):
        if graph.first_members[check + 1] - graph.first_members[check] <= most_terms:
            _update_messages(graph, check, (likelihoods, messages), scratch)


@formula
def _join_products(graph: Graph, edge: int, symbols: Places, beliefs: tuple[Floats, Floats]) -> Eight:
    behind, ahead = beliefs
    size = len(graph.products) * LANES
    passed = load_from(behind, graph.routes[edge, LIKELIHOODS], symbols)
    return with_message(passed, load_from(ahead, edge * size, symbols))


@formula
def _extend_products(
    graph: Graph, edge: int, symbols: Places, beliefs: tuple[Floats, Floats], message: Eight
) -> None:
    behind, ahead = beliefs
    size = len(graph.products) * LANES
    route = graph.routes[edge]
    passed = load_from(behind, route[LIKELIHOODS], symbols)
    store_from(ahead, edge * size, symbols, passed)  # as it will be on the way back
    store_from(behind, route[LIKELIHOODS], symbols, with_message(passed, message))
    for k in range(route[SIBLINGS]):  # they are updated together with this edge, so it is never behind them
        sibling = (edge - 1 - k) * size
        store_from(ahead, sibling, symbols, with_message(load_from(ahead, sibling, symbols), message))


_update_products = check_rule(_join_products, _extend_products)


@routine
def sweep(graph: Graph, behind: Floats, ahead: Floats, scratch: Floats, backwards: bool) -> None:
    """Update all the groups of checks, in the opposite order to the last sweep's.

    For each group of sections, `behind` gathers the product of the messages that this sweep has made. For
    each edge, `ahead` has the product of those that the sweep will make later, as the last one made them.
    """
    checks = graph.first_members.size - 1
    for k in range(checks):
        _update_products(graph, checks - 1 - k if backwards else k, (behind, ahead), scratch)
