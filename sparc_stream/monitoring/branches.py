"""Which blocks' figures belong together. Two chains that measure different things are never pooled."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Branch:
    chain: list[str]  # from a source to a sink, by each block's first input
    blocks: list[str]  # those, and any others that are in no other branch


def _counts_errors(report: Mapping[str, Any]) -> bool:
    bare = report["statistics"].keys() - report["kinds"].keys()
    return "scores" in bare or "crc_failures" in bare


def branches(reports: Mapping[str, Mapping[str, Any]]) -> list[Branch]:
    """One for each sink that has error counts of its own, or a decoder that no such sink has."""

    def chain(name: str) -> list[str]:
        return [*(chain(reports[name]["fed_by"][0]) if reports[name]["fed_by"] else []), name]

    def measuring(names: list[str]) -> set[str]:
        return {name for name in names if _counts_errors(reports[name])}

    feeding = {name for report in reports.values() for name in report["fed_by"]}
    chains = [chain(name) for name in reports if name not in feeding]
    kept = [
        names
        for place, names in enumerate(chains)
        if not any(measuring(names) < measuring(other) for other in chains)
        and measuring(names) not in map(measuring, chains[place + 1 :])
    ]
    claimed = {name for names in kept for name in names}
    return [
        Branch(names, [name for name in reports if name in names or name not in claimed]) for names in kept
    ]
