"""How long a block's parts and its child are kept.

GNU Radio calls a block that is written in Python without holding a reference to it, and crashes if Python
has freed it. So the parts are kept for as long as the program runs.
"""

from __future__ import annotations

import atexit
import threading
from collections.abc import Callable

_SECONDS_UNUSED = 30  # after which a block that the program has let go of is closed

_kept: list[object] = []


def keep(*parts: object) -> None:
    _kept.extend(parts)


class Lifetime:
    """Calls `close` when the program ends, or once the block has long been both stopped and let go of."""

    def __init__(self, close: Callable[[], None]) -> None:
        self.running = False
        self._close = close
        self._abandoned = False
        self._timer: threading.Timer | None = None
        self._lock = threading.RLock()
        atexit.register(close)

    def set_running(self, running: bool) -> None:
        self.running = running
        self._set_timer()

    def abandon(self) -> None:
        """The program no longer holds the block, though a flowgraph may."""
        self._abandoned = True
        self._set_timer()

    def _set_timer(self) -> None:
        with self._lock:
            if self._timer:
                self._timer.cancel()
            if self._abandoned and not self.running:
                self._timer = threading.Timer(_SECONDS_UNUSED, self._close)
                self._timer.daemon = True
                self._timer.start()
