"""Progressive edge growth: each new edge of the outer code goes where it closes the longest cycle.

A cycle of sections of degree 2 is a codeword if the ratios of its coefficients multiply to 1. So the
search runs over states (check, logarithm of that product), and avoids those cycles above all others.
docs/outer-codes.md specifies it. Changing anything in this file changes every codeword of an outer code.
"""

from sparc_stream.base.arrays import Array
from sparc_stream.kernels.compiler.jit import formula, kernel, routine
from sparc_stream.kernels.compiler.records import Record
from sparc_stream.kernels.simd.vector import LANES

MOST_STEPS = 8192  # the search ends at a level whose states have more edges than this
FAR = 255


class Growth(Record):
    """The graph so far. Edges are numbered as in `kernels.outer`, and are placed in any order."""

    first_edges: Array  # (groups + 1,)
    groups: Array  # (edges,)
    checks: Array  # (edges,) -1 until the edge is placed
    shifts: Array  # (edges,)
    logarithms: Array  # (edges,) of the coefficients
    members: Array  # (groups of checks, room) the edges at each
    degrees: Array  # (groups of checks,) how many those are
    distances: Array  # (checks, q - 1) in sections; FAR between searches
    nearest: Array  # (checks,) the least of each row of those
    queue: Array  # (states, 2)


@formula
def _leave(graph: Growth, group: int, lane: int, logarithm: int, but: int, distance: int, found: int) -> int:
    """Queue the new states at the other edges of a section. Returns the length of the queue."""
    order = graph.distances.shape[1]
    for edge in range(graph.first_edges[group], graph.first_edges[group + 1]):
        if edge != but and graph.checks[edge] >= 0:
            check = graph.checks[edge] * LANES + ((lane - graph.shifts[edge]) & (LANES - 1))
            term = logarithm + graph.logarithms[edge]
            term -= order * (term >= order)
            if graph.distances[check, term] == FAR:
                graph.distances[check, term] = distance
                graph.nearest[check] = min(graph.nearest[check], distance)
                graph.queue[found, 0], graph.queue[found, 1] = check, term
                found += 1
    return found


@routine
def _search(graph: Growth, group: int) -> int:
    """Breadth first from the group's first section, with the value 1. Returns the length of the queue."""
    done, found, distance = 0, _leave(graph, group, 0, 0, -1, 0, 0), 0
    while done < found and distance < FAR - 1:
        level, done, distance, steps = graph.queue[done:found], found, distance + 1, 0
        for k in range(len(level)):
            steps += graph.degrees[level[k, 0] // LANES]
        if steps > MOST_STEPS:
            break
        for k in range(len(level)):
            check, lane = level[k, 0] // LANES, level[k, 0] % LANES
            for edge in graph.members[check, : graph.degrees[check]]:
                value = level[k, 1] - graph.logarithms[edge]
                value += graph.distances.shape[1] * (value < 0)
                found = _leave(
                    graph, graph.groups[edge], lane + graph.shifts[edge], value, edge, distance, found
                )
    return found


@formula
def _cycle(distances: Array, check: int) -> int:
    """The sections on the shortest cycle that a new edge to this check would close.

    The edge comes with its 15 shifted copies, so a path to the check half or a quarter of the way round
    its group closes a cycle too, which passes through two or four of them.
    """
    first = check & -LANES
    quarter = min(distances[first + (check + 4) % LANES], distances[first + (check + 12) % LANES])
    return min(distances[check] + 1, 2 * (distances[check ^ 8] + 1), 4 * (quarter + 1))


@formula
def _farthest_check(graph: Growth, first: int, stop: int, draw: int) -> int:
    """Among the least used groups from `first` to `stop`; ties go to the first from a random start."""
    count, least = (stop - first) * LANES, graph.degrees[first]
    for degree in graph.degrees[first:stop]:
        least = min(least, degree)
    best, farthest, check = -1, -1, first * LANES + draw % count
    for _ in range(count):
        if graph.degrees[check // LANES] == least and _cycle(graph.nearest, check) > farthest:
            best, farthest = check, _cycle(graph.nearest, check)
            if farthest > FAR:
                break
        check = check + 1 if check + 1 < stop * LANES else first * LANES
    return best


@kernel
def grow(graph: Growth, edges: Array, choices: Array, draws: Array) -> None:
    """Place these edges in turn, each in its range of groups of checks, with two random draws for each."""
    order = graph.distances.shape[1]
    for k, edge in enumerate(edges):
        found = _search(graph, graph.groups[edge])
        check = _farthest_check(graph, choices[k, 0], choices[k, 1], draws[k, 0])
        term = draws[k, 1] % order
        for step in range(order):
            other = (draws[k, 1] + step) % order
            if _cycle(graph.distances[:, other], check) > _cycle(graph.distances[:, term], check):
                term = other
        group = check // LANES
        graph.checks[edge], graph.shifts[edge], graph.logarithms[edge] = group, -check % LANES, term
        graph.members[group, graph.degrees[group]] = edge
        graph.degrees[group] += 1
        for i in range(found):
            graph.distances[graph.queue[i, 0], graph.queue[i, 1]] = graph.nearest[graph.queue[i, 0]] = FAR
