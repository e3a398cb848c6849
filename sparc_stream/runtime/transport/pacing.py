"""Holding back the inputs of a block that have run ahead of the others, so that memory stays bounded."""

import math
from collections import deque
from collections.abc import Collection, Iterable
from dataclasses import dataclass, field
from typing import NamedTuple

from sparc_stream.runtime.frames import Frames

LEAD_BYTES = 2**24  # by which an input with sources of its own may run ahead
# An input that shares a source is ahead by all that is at work in the other branch, which needs more room.
SHARED_LEAD_BYTES = 3 * 2**25


class _Batch(NamedTuple):
    last_number: int
    size: int  # in bytes


@dataclass
class _Lead:
    """The batches of one input that the hindmost input has yet to reach."""

    most_bytes: int
    reached: float = -math.inf  # the sequence number
    size: int = 0
    batches: deque[_Batch] = field(default_factory=deque)

    def add(self, frames: Frames) -> None:
        batch = _Batch(int(frames.sequence.max()), len(frames) * frames._frame_bytes)
        self.batches.append(batch)
        self.size += batch.size
        self.reached = batch.last_number

    def forget_up_to(self, number: float) -> None:
        caught_up = self.reached <= number  # then higher numbers are from before the stream started again
        while self.batches and (caught_up or self.batches[0].last_number <= number):
            self.size -= self.batches.popleft().size


class Pacer:
    """Says which inputs must not be read for now. The hindmost is never among them."""

    def __init__(self, ports: Iterable[str], sharing_a_source: Collection[str]) -> None:
        self._leads = {
            port: _Lead(SHARED_LEAD_BYTES if port in sharing_a_source else LEAD_BYTES) for port in ports
        }
        self._releases: deque[tuple[str, int]] = deque()

    def add(self, port: str, frames: Frames) -> None:
        self._leads[port].add(frames)

    def release(self, port: str, number: int) -> None:
        """Let an input go on, as if the others had reached this number. Any thread may call it."""
        self._releases.append((port, number))

    def held_back(self, open_ports: Collection[str]) -> dict[str, int]:
        """Those inputs, each with the sequence number that it has reached."""
        while self._releases:
            port, number = self._releases.popleft()
            self._leads[port].forget_up_to(number)
        leads = {port: self._leads[port] for port in open_ports}
        hindmost = min((lead.reached for lead in leads.values()), default=-math.inf)
        for lead in leads.values():
            lead.forget_up_to(hindmost)
        return {port: int(lead.reached) for port, lead in leads.items() if lead.size > lead.most_bytes}
