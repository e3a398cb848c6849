"""Predicting an outer code's error floor from its graph.

The floor is set by *weak words*: codewords of the outer code that have few sections, all of low degree. Once
all the other sections are known, a section is decoded wrongly with about the probability of its
Bhattacharyya parameter z, and a weak word with the product of its sections' z.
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

_SETTLING_STEPS = 12  # of the power iteration, before its growth is measured over as many again
_BOUND_SLACK = 0.1  # at these error rates, Q(x) is about a tenth of the Bhattacharyya bound


class WeakWords(NamedTuple):
    # The rate at which paths through sections of degree 2 multiply, each weighted by its z. Cycles of
    # w such sections spoil a share of the frames that goes as the w-th power of this.
    branching: float
    # The share of the frames that is spoilt by one section of degree 0, or by two of degree 1 in one check.
    lone_share: float


def weak_words(code: SparcCode, channel: Channel) -> WeakWords:
    built = code._construction
    graph = built.graph
    z = _direct_z(built, channel) if isinstance(built, DirectConstruction) else _superposed_z(built, channel)
    degrees = np.diff(graph.first_edges)
    checks = _check_of_each_edge(graph)
    edge_z = z[graph.groups]
    edge_degrees = degrees[graph.groups]

    branching = _branching(graph, checks, np.where(edge_degrees == 2, edge_z, 0))
    unchecked = z[degrees == 0].sum()
    single_z_by_check = np.bincount(checks, np.where(edge_degrees == 1, edge_z, 0))
    bound = GROUP * (code.alphabet - 1) * (unchecked + np.sum(single_z_by_check**2))
    return WeakWords(branching, _BOUND_SLACK * float(bound))


def _check_of_each_edge(graph: Graph) -> Array:
    members_per_check = np.diff(graph.first_members)
    checks = np.empty(len(graph.groups), int)
    checks[graph.members] = np.repeat(np.arange(len(members_per_check)), members_per_check)
    return checks


def _branching(graph: Graph, checks: Array, edge_z: Doubles) -> float:
    """By power iteration. A path enters a check by one edge, leaves by another, and crosses that section."""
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
    """For each group of sections, a mean over the wrong symbols: q - 2 are orthogonal, and one opposite."""
    code = built.code
    q = code.alphabet
    information = float(channel.fisher_information(4 / code.sent_sections))
    amplitudes = built.levels.reshape(-1, GROUP).max(axis=1) * built.scale[0]
    snr = amplitudes**2 * code.length * information
    return ((q - 2) * np.exp(-snr / 4) + np.exp(-snr / 2)) / (q - 1)


def _direct_z(built: DirectConstruction, channel: Channel) -> Doubles:
    """For a direct code, one sample's z is a factor once for each sample in which two symbols differ."""
    outputs, width = channel._output_grid()
    with np.errstate(divide="ignore"):
        overlap = np.exp((channel.log_likelihood(outputs, 1.0) + channel.log_likelihood(outputs, -1.0)) / 2)
    sample_z = overlap.sum() * width
    wrong_symbols = np.arange(1, built.code.alphabet)
    differs = np.bitwise_count(built.layout.rows[:, None] & wrong_symbols) % 2  # (samples, wrong symbols)
    z_by_sample_count = np.mean(sample_z ** np.cumsum(differs, axis=0), axis=1)
    return z_by_sample_count[built.sample_counts.reshape(-1, GROUP).max(axis=1) - 1]
