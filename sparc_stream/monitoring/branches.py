"""Dividing a flowgraph into branches, each of which monitors show as a link of its own.

A "chain" is the path from a source to a sink that follows each block's first input. A chain becomes a branch
unless all its error-counting blocks also lie on another branch. The error rates of different sinks are
therefore never pooled. The remaining chains are "taps", such as a recorder on the side. A graph that counts
no errors has one branch. reporter.py writes a statistics message for each branch.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

_Report = Mapping[str, Any]  # one block's entry in `Flowgraph.statistics`


@dataclass(frozen=True)
class Branch:
    chain: list[str]  # the names of the blocks from the source to the sink
    # The names of the chain's blocks, and of the blocks that lie on no branch's chain, in the graph's order.
    blocks: list[str]

    @property
    def sink(self) -> str:
        return self.chain[-1]


def branches(reports: Mapping[str, _Report]) -> list[Branch]:
    """Find a graph's branches, from the reports of its blocks by name."""
    producers = {name for report in reports.values() for name in report["fed_by"]}
    sinks = [name for name in reports if name not in producers]
    error_counters = {name for name, report in reports.items() if _counts_errors(report)}
    chains = _without_taps([_chain_to(sink, reports) for sink in sinks], error_counters)

    on_some_chain = {name for chain in chains for name in chain}
    found = []
    for chain in chains:
        blocks = [name for name in reports if name in chain or name not in on_some_chain]
        found.append(Branch(chain, blocks))
    return found


def _counts_errors(report: _Report) -> bool:
    # `kinds` lists the statistics that were wrapped in a Count or a Level. Such a statistic describes only
    # its own block, whatever its name.
    untyped = report["statistics"].keys() - report["kinds"].keys()
    return "scores" in untyped or "crc_failures" in untyped


def _chain_to(sink: str, reports: Mapping[str, _Report]) -> list[str]:
    chain = [sink]
    while producers := reports[chain[0]]["fed_by"]:
        chain.insert(0, producers[0])
    return chain


def _without_taps(chains: list[list[str]], error_counters: set[str]) -> list[list[str]]:
    """Drop each chain whose error-counting blocks all lie on one other chain.

    Of several chains that have the same error-counting blocks, the last is kept.
    """
    counters_by_chain = [error_counters.intersection(chain) for chain in chains]
    kept = []
    for index, counters in enumerate(counters_by_chain):
        another_has_more = any(counters < others for others in counters_by_chain)
        a_later_has_the_same = counters in counters_by_chain[index + 1 :]
        if not another_has_more and not a_later_has_the_same:
            kept.append(chains[index])
    return kept
