"""How long a block's parts and its child are kept.

GNU Radio calls a block that is written in Python without holding a reference to it, and crashes if Python
has freed it. So the parts are kept for as long as the program runs.
"""

from __future__ import annotations

import atexit
from collections.abc import Callable

_MOST_IDLE = 6  # children that are kept for blocks which may never run again

_kept: list[object] = []
_lifetimes: list[Lifetime] = []


def keep(*parts: object) -> None:
    _kept.extend(parts)


class Lifetime:
    """Calls `close` when the program ends, or earlier if the program keeps making and dropping blocks.

    A block that no variable holds, and that does not run, may still be part of a locked flowgraph. So only
    the oldest of many such blocks are closed.
    """

    def __init__(self, close: Callable[[], None]) -> None:
        self.running = False
        self._held = True
        self._close = close
        atexit.register(close)
        idle = [each for each in _lifetimes if not (each._held or each.running)]
        for each in idle[:-_MOST_IDLE]:
            each._close()
        _lifetimes.append(self)

    def abandon(self) -> None:
        """The program no longer holds the block, though a flowgraph may."""
        self._held = False
