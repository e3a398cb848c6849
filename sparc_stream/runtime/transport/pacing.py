"""Holding back the inputs of a block that have run ahead of the others, so that memory stays bounded.

A block with several inputs must store each frame until the same sequence number has come on the other inputs.
So its `Inlet` asks a `Pacer` which inputs to read. An input whose lead takes too many bytes is not read until
the others catch up.

Terms:
    position: The highest sequence number in an input's latest batch.
    hindmost input: The open input with the lowest position.
    lead: The batches that an input has delivered beyond the position of the hindmost input.
"""

import math
from collections import deque
from collections.abc import Collection, Iterable
from dataclasses import dataclass, field
from typing import NamedTuple

from sparc_stream.runtime.frames import Frames

LEAD_BYTES = 2**24  # the largest lead of an input that shares no source with another input
# An input that shares a source is ahead by all the frames under way in the other branch, so it may hold more.
SHARED_LEAD_BYTES = 3 * 2**25


class _Batch(NamedTuple):
    highest_number: int
    size: int  # in bytes


@dataclass
class _Lead:
    """The batches of one input that the hindmost input has yet to reach."""

    most_bytes: int
    position: float = -math.inf
    size: int = 0  # in bytes
    batches: deque[_Batch] = field(default_factory=deque)

    def add(self, frames: Frames) -> None:
        batch = _Batch(int(frames.sequence.max()), len(frames) * frames._frame_bytes)
        self.batches.append(batch)
        self.size += batch.size
        self.position = batch.highest_number

    def forget_up_to(self, number: float) -> None:
        """Remove from the lead the batches that the other inputs have reached, if they are at this number."""
        # Once the input is no longer ahead, any higher numbers date from before a restart of its stream.
        caught_up = self.position <= number
        while self.batches and (caught_up or self.batches[0].highest_number <= number):
            self.size -= self.batches.popleft().size


class Pacer:
    """Says which inputs must not be read for now. The hindmost input is never among them.

    Args:
        ports: The names of the block's inputs.
        sharing_a_source: The inputs that have a source in common with another input.
    """

    def __init__(self, ports: Iterable[str], sharing_a_source: Collection[str]) -> None:
        self._leads = {
            port: _Lead(SHARED_LEAD_BYTES if port in sharing_a_source else LEAD_BYTES) for port in ports
        }
        self._releases: deque[tuple[str, int]] = deque()  # calls of `release`, for `held_back` to apply

    def add(self, port: str, frames: Frames) -> None:
        self._leads[port].add(frames)

    def release(self, port: str, number: int) -> None:
        """Let an input be read again, as if the others had reached this number. Any thread may call this."""
        self._releases.append((port, number))

    def held_back(self, open_ports: Collection[str]) -> dict[str, int]:
        """The inputs that are too far ahead, each with its position."""
        while self._releases:
            port, number = self._releases.popleft()
            self._leads[port].forget_up_to(number)
        leads = {port: self._leads[port] for port in open_ports}
        hindmost = min((lead.position for lead in leads.values()), default=-math.inf)
        for lead in leads.values():
            lead.forget_up_to(hindmost)
        return {port: int(lead.position) for port, lead in leads.items() if lead.size > lead.most_bytes}
