"""Predicting an outer code's error floor from its graph.

The floor is too low to show in the few frames on which outer_search.py judges a code, so that search adds
this prediction as a penalty.

A section's *degree* is the number of checks that it takes part in. The floor is set by *weak words*:
codewords of the outer code in which few sections are not zero, and those all have a low degree. Once all the
other sections are known, the chance that a section is decoded wrongly is about its Bhattacharyya parameter z.
The chance that a weak word is added to the true codeword is about the product of its sections' z.

The graph is quasi-cyclic: sections and checks come in *groups* of 16, and an edge joins two groups. So the
arrays here have a value for each group or for each edge, as in `Graph`. A section has q symbols.
"""

from typing import NamedTuple

import numpy as np

from sparc_stream.base.arrays import Array, Doubles
from sparc_stream.channels.base import Channel
from sparc_stream.codes.code import SparcCode
from sparc_stream.codes.construction import Construction
from sparc_stream.codes.direct import DirectConstruction
from sparc_stream.codes.outer import GROUP
from sparc_stream.kernels.code.outer import Graph

_SETTLING_STEPS = 12  # the power iteration settles for this many steps, and is measured over as many more
_BOUND_SLACK = 0.1  # at these error rates, Q(x) is about a tenth of the Bhattacharyya bound


class WeakWords(NamedTuple):
    # The factor by which the paths through sections of degree 2 multiply at each step, when every section is
    # weighted by its z. Cycles of w such sections spoil a share of the frames that goes as branching**w.
    branching: float
    # The share of the frames that is spoilt by one section of degree 0, or by two of degree 1 in one check.
    lone_share: float


def weak_words(code: SparcCode, channel: Channel) -> WeakWords:
    built = code._construction
    graph = built.graph
    z = _direct_z(built, channel) if isinstance(built, DirectConstruction) else _superposed_z(built, channel)
    # `first_edges` has each group's first edge, and `groups` has each edge's group of sections.
    degrees = np.diff(graph.first_edges)
    checks = _check_of_each_edge(graph)
    edge_z = z[graph.groups]
    edge_degrees = degrees[graph.groups]

    branching = _branching(graph, checks, np.where(edge_degrees == 2, edge_z, 0))
    # A union bound over the 16 sections of a group and their q - 1 wrong symbols. Squaring a check's sum of z
    # covers the pairs of its sections of degree 1.
    unchecked = z[degrees == 0].sum()
    single_z_by_check = np.bincount(checks, np.where(edge_degrees == 1, edge_z, 0))
    bound = GROUP * (code.alphabet - 1) * (unchecked + np.sum(single_z_by_check**2))
    return WeakWords(branching, _BOUND_SLACK * float(bound))


def _check_of_each_edge(graph: Graph) -> Array:
    """Each edge's group of checks. `members` lists the edges by those groups, from each `first_members`."""
    members_per_check = np.diff(graph.first_members)
    checks = np.empty(len(graph.groups), int)
    checks[graph.members] = np.repeat(np.arange(len(members_per_check)), members_per_check)
    return checks


def _branching(graph: Graph, checks: Array, edge_z: Doubles) -> float:
    """Find `WeakWords.branching` by power iteration.

    In one step, a path enters a check by one edge and leaves it by another. The path then crosses the section
    at the end of that edge, to the section's other edge. `checks` has each edge's group of checks. `edge_z`
    has the z of each edge's sections, or 0 if their degree is not 2.
    """
    # A group's edges are numbered consecutively. So with degree 2, the other edge is the next or the first.
    following = np.arange(len(checks)) + 1
    is_last_of_its_section = following == graph.first_edges[graph.groups + 1]
    other_edge = np.where(is_last_of_its_section, graph.first_edges[graph.groups], following)
    paths = np.ones(len(checks))
    totals = []
    for _ in range(2 * _SETTLING_STEPS):
        from_other_edges = np.bincount(checks, paths)[checks] - paths
        paths = (edge_z * from_other_edges)[other_edge]
        totals.append(paths.sum() + 1e-300)
    return (totals[-1] / totals[-1 - _SETTLING_STEPS]) ** (1 / _SETTLING_STEPS)


def _superposed_z(built: Construction, channel: Channel) -> Doubles:
    """The z of each group of sections, for a code whose sections are added together by a matrix.

    It is a mean over the wrong symbols. Of those, q - 2 are orthogonal to the true symbol, and one is its
    negative.
    """
    code = built.code
    q = code.alphabet
    # A wrong section has a squared error of 2, so this is the MSE of a frame with two wrong sections.
    information = float(channel.fisher_information(4 / code.sent_sections))
    amplitudes = built.levels.reshape(-1, GROUP).max(axis=1) * built.scale[0]
    # `snr` is a column's energy over the noise variance, for which 1/information stands. Two symbols at a
    # squared distance of d times that energy have z = exp(-d·snr/8). Orthogonal ones have d=2, opposite d=4.
    snr = amplitudes**2 * code.length * information
    return ((q - 2) * np.exp(-snr / 4) + np.exp(-snr / 2)) / (q - 1)


def _direct_z(built: DirectConstruction, channel: Channel) -> Doubles:
    """The z of each group of sections, for a direct code, in which each section has its own ±1 samples.

    The z of two symbols is that of one sample, raised to the number of samples in which the symbols differ.
    The result is its mean over the wrong symbols.
    """
    outputs, width = channel._output_grid()
    with np.errstate(divide="ignore"):
        overlap = np.exp((channel.log_likelihood(outputs, 1.0) + channel.log_likelihood(outputs, -1.0)) / 2)
    sample_z = overlap.sum() * width  # the integral of √(p(y | +1)·p(y | -1)) over the outputs y
    wrong_symbols = np.arange(1, built.code.alphabet)
    # Sample k tells two symbols apart if `rows[k]` AND their XOR has an odd number of ones (codes/direct.py).
    differs = np.bitwise_count(built.layout.rows[:, None] & wrong_symbols) % 2  # (samples, wrong symbols)
    # Entry n - 1 is the z of a section that sends n samples.
    z_by_sample_count = np.mean(sample_z ** np.cumsum(differs, axis=0), axis=1)
    return z_by_sample_count[built.sample_counts.reshape(-1, GROUP).max(axis=1) - 1]
