"""Finding blocks that wait for each other in a circle, and the input whose release sets them going again.

A block with several inputs *holds back* (stops reading) an input that is far ahead in sequence numbers, and
expects the other inputs to catch up; see transport/pacing.py. They never catch up if their branch has dropped
those frames and the common source is stuck behind the held input. One block cannot tell this from a slow
branch. So every waiting block reports what it waits for, and the `Execution` passes the reports to a
`DeadlockFinder`.

The remedy is to *release* (read again) the held input with the lowest sequence number. In a deadlock no frame
is under way, and every branch has got at least as far as that input. So the frames that the input waits for
are lost and not merely late, and releasing it costs no pair of frames.
"""

import itertools
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple


@dataclass(frozen=True)
class Wait:
    """Why a block cannot go on: either an output is full, or no input that it reads has a message.

    Connections are named by their addresses, and JSON can carry every field.

    Args:
        sent: For each connection out of the block, the number of messages sent so far.
        full: The connection that will not take the block's next message.
        awaited: For each connection that the block is reading, the number of messages received so far.
        held: For each connection that the block holds back, the sequence number that it has reached.
    """

    sent: dict[str, int]
    full: str | None = None
    awaited: dict[str, int] = field(default_factory=dict)
    held: dict[str, int] = field(default_factory=dict)


class Connection(NamedTuple):
    writer: str  # the name of the block that sends
    reader: str  # the name of the block that receives
    port: str  # the reader's input


class Release(NamedTuple):
    """An input that is held back, and the sequence number that it has reached."""

    number: int  # this field is first, so that `min` picks the input that is furthest behind
    block: str
    port: str


@dataclass
class _Report:
    """A block's latest wait, and when it was first and last reported. Time counts all blocks' reports."""

    wait: Wait
    first: int
    last: int


class DeadlockFinder:
    """Collects the reports of waiting blocks.

    A block repeats its report while it waits, and says nothing when it goes on. So any report may be out of
    date, and a deadlock is declared only if the reports show that all the blocks waited at the same moment.

    Args:
        connections: All of the graph's connections, by address.
    """

    def __init__(self, connections: Mapping[str, Connection]) -> None:
        self._connections = connections
        self._reports: dict[str, _Report] = {}  # by the block's name
        self._clock = itertools.count()

    def report(self, name: str, wait: Wait) -> Release | None:
        """Note a block's wait. If the block holds an input back in a deadlock, return which to release."""
        now = next(self._clock)
        earlier = self._reports.get(name)
        if earlier and earlier.wait == wait:
            earlier.last = now
        else:
            self._reports[name] = _Report(wait, first=now, last=now)
        if not wait.held:
            return None
        group = self._waiting_group(name)
        if group is None or not _waited_together(group) or self._message_under_way(group):
            return None
        return min(self._held_inputs(group))

    def _waiting_group(self, name: str) -> dict[str, _Report] | None:
        """The reports of a block and of every block that it waits for, directly or through others.

        Returns None if any of those blocks has never reported a wait.
        """
        group: dict[str, _Report] = {}
        to_visit = [name]
        while to_visit:
            block = to_visit.pop()
            if block in group:
                continue
            if block not in self._reports:
                return None
            group[block] = self._reports[block]
            wait = group[block].wait
            if wait.full:
                to_visit.append(self._connections[wait.full].reader)
            to_visit += [self._connections[address].writer for address in wait.awaited]
        return group

    def _message_under_way(self, group: Mapping[str, _Report]) -> bool:
        """Whether a message has been sent to a block that still waits for it."""
        for report in group.values():
            for address, received in report.wait.awaited.items():
                writer = self._connections[address].writer
                if group[writer].wait.sent[address] != received:
                    return True
        return False

    def _held_inputs(self, group: Mapping[str, _Report]) -> list[Release]:
        held = []
        for report in group.values():
            for address, number in report.wait.held.items():
                connection = self._connections[address]
                held.append(Release(number, connection.reader, connection.port))
        return held


def _waited_together(group: Mapping[str, _Report]) -> bool:
    """Whether every block has repeated its report, and there was a moment when all of them were waiting."""
    reports = group.values()
    all_repeated = all(report.last > report.first for report in reports)
    return all_repeated and min(report.last for report in reports) >= max(report.first for report in reports)
