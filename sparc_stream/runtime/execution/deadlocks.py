"""Finding blocks that wait for each other in a circle, and the input whose release sets them going again.

A block holds back an input that is far ahead, in the belief that the other inputs will catch up. They
never do if their branch has dropped those frames, and its source is stuck behind the input that is held.
That cannot be told from a slow branch by looking at one block, so every block says what it waits for.

In such a circle no frame is under way, and every branch has got at least as far as the hindmost input that
is held. So the partners of that input's frames are not merely late, and releasing it loses no match.
"""

import itertools
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple


@dataclass(frozen=True)
class Wait:
    """Why a block cannot go on. Links go by their addresses, and it is fit for JSON."""

    sent: dict[str, int]  # the messages so far, on each link out of it
    full: str | None = None  # the link that will not take its next message
    awaited: dict[str, int] = field(default_factory=dict)  # or those that it reads, and their messages so far
    held: dict[str, int] = field(default_factory=dict)  # and those that it will not, and their last numbers


class Link(NamedTuple):
    writer: str
    reader: str
    port: str  # the reader's


class Release(NamedTuple):
    number: int
    block: str
    port: str


@dataclass
class _Heard:
    wait: Wait
    first: int  # when it was first heard, in the order of all reports
    last: int


class Deadlocks:
    """Hears each waiting block again and again. One that has gone on simply falls silent."""

    def __init__(self, links: Mapping[str, Link]) -> None:
        self._links = links
        self._heard: dict[str, _Heard] = {}
        self._clock = itertools.count()

    def hear(self, name: str, wait: Wait) -> Release | None:
        """The input to release, if this block holds one back and can never go on."""
        now = next(self._clock)
        earlier = self._heard.get(name)
        first = earlier.first if earlier and earlier.wait == wait else now
        self._heard[name] = _Heard(wait, first, now)
        if not wait.held:
            return None
        stuck = self._stuck_with(name)
        held = [
            Release(number, self._links[address].reader, self._links[address].port)
            for heard in stuck
            for address, number in heard.wait.held.items()
        ]
        return min(held, default=None)

    def _stuck_with(self, name: str) -> list[_Heard]:
        """The block and all that it waits for, if they were all waiting at once; otherwise nothing."""
        found: dict[str, _Heard] = {}
        pending = [name]
        while pending:
            block = pending.pop()
            if block in found:
                continue
            if block not in self._heard:
                return []
            found[block] = self._heard[block]
            wait = found[block].wait
            if wait.full:
                pending.append(self._links[wait.full].reader)
            pending += [self._links[address].writer for address in wait.awaited]
        group = list(found.values())
        at_once = min(heard.last for heard in group) >= max(heard.first for heard in group)
        confirmed = all(heard.last > heard.first for heard in group)
        return group if at_once and confirmed and not self._under_way(found) else []

    def _under_way(self, group: Mapping[str, _Heard]) -> bool:
        """Whether a message has been sent to a block that waits for it."""
        return any(
            group[self._links[address].writer].wait.sent[address] != received
            for heard in group.values()
            for address, received in heard.wait.awaited.items()
        )
