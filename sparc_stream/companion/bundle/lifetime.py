"""Keeps a block's GNU Radio parts alive, and decides when its child process is closed.

Python never frees those parts, so it cannot close a dropped block's child by freeing the block. Each outlet
has a `ChildLifetime` to do that instead.
"""

from __future__ import annotations

import atexit
from collections.abc import Callable

_MOST_IDLE_CHILDREN = 6

_kept_parts: list[object] = []
_lifetimes: list[ChildLifetime] = []  # oldest first


def keep_forever(*parts: object) -> None:
    """Hold a reference to GNU Radio blocks for as long as the program runs.

    GNU Radio holds no reference to a block that is written in Python, and crashes if it calls a block that
    Python has freed.
    """
    _kept_parts.extend(parts)


class ChildLifetime:
    """Calls `close` when the program ends, or earlier if the program keeps making and dropping blocks.

    A block is "idle" if it is not running and no variable holds it. An idle block may never run again, but
    it may also be part of a locked flowgraph. So when a block is made, the newest few idle blocks keep their
    children, and only the older ones are closed.
    """

    def __init__(self, close: Callable[[], None]) -> None:
        self.close = close
        self.running = False  # the outlet sets this while GNU Radio runs the block
        self._abandoned = False
        atexit.register(close)
        _close_oldest_idle()
        _lifetimes.append(self)

    @property
    def is_idle(self) -> bool:
        return self._abandoned and not self.running

    def abandon(self) -> None:
        """Note that the program no longer holds the block, though a flowgraph may."""
        self._abandoned = True


def _close_oldest_idle() -> None:
    idle = [lifetime for lifetime in _lifetimes if lifetime.is_idle]
    for lifetime in idle[:-_MOST_IDLE_CHILDREN]:
        lifetime.close()
