"""Changing a running block's settings between its batches."""

import contextlib
import copy
import threading
from collections.abc import Iterator, Mapping
from typing import Any

from sparc_stream.runtime.block import Block

_PATIENCE_SECONDS = 1.0


class Tuning:
    """Keeps a block's settings still for as long as any of its threads is inside a call of `work`."""

    def __init__(self, block: Block) -> None:
        self._block = block
        self._changed = threading.Condition()
        self._working: set[int] = set()  # threads
        self._callers = 0  # that wait to tune; no batch starts before them
        self._pending: dict[str, Any] = {}

    def tune(self, settings: Mapping[str, Any]) -> None:
        """Set them as soon as the block is between batches.

        The batch may itself be waiting for the caller, such as a sink further down. So if it does not end
        soon, the settings are tried on a copy of the block, for their errors, and left for that moment.
        """
        with self._changed:
            if threading.get_ident() not in self._working:
                self._callers += 1
                try:
                    self._changed.wait_for(lambda: not self._working, _PATIENCE_SECONDS)
                finally:
                    self._callers -= 1
                    self._changed.notify_all()
            if self._working:
                apply_settings(copy.copy(self._block), settings)
                self._pending.update(settings)
            else:
                apply_settings(self._block, settings)

    @contextlib.contextmanager
    def batch(self) -> Iterator[None]:
        thread = threading.get_ident()
        with self._changed:
            self._changed.wait_for(lambda: not (self._callers or self._pending))
            self._working.add(thread)
        try:
            yield
        finally:
            with self._changed:
                self._working.remove(thread)
                self._changed.notify_all()
                if self._pending and not self._working:
                    pending = self._pending
                    self._pending = {}
                    apply_settings(self._block, pending)


def apply_settings(block: Block, settings: Mapping[str, Any]) -> None:
    for name, value in settings.items():
        setattr(block, name, value)
