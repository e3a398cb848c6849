"""Changing a running block's settings between its batches, for `Flowgraph.tune`.

To *tune* a block here means to set some of its attributes, and has nothing to do with frequency.
"""

import contextlib
import copy
import threading
from collections.abc import Iterator, Mapping
from typing import Any

from sparc_stream.runtime.block import Block

_PATIENCE_SECONDS = 1.0  # the longest that `tune` waits for a call of `work` to end


class Tuning:
    """Keeps a block's settings from changing while any of its threads is inside a call of `work`."""

    def __init__(self, block: Block) -> None:
        self._block = block
        self._changed = threading.Condition()
        self._working_threads: set[int] = set()
        self._waiting_tuners = 0  # callers of `tune`; no batch starts while any waits
        self._pending: dict[str, Any] = {}  # settings to apply as soon as no thread is working

    def tune(self, settings: Mapping[str, Any]) -> None:
        """Apply the settings as soon as the block is between batches.

        The present call of `work` may itself be waiting for the caller, which could be a sink downstream. So
        if that call does not end soon, this method returns, and the settings are applied when the call ends.
        They are first tried on a copy of the block, so that a bad value still raises its error here.
        """
        with self._changed:
            if threading.get_ident() not in self._working_threads:  # a thread must not wait for itself
                self._waiting_tuners += 1
                try:
                    self._changed.wait_for(lambda: not self._working_threads, _PATIENCE_SECONDS)
                finally:
                    self._waiting_tuners -= 1
                    self._changed.notify_all()
            if self._working_threads:
                apply_settings(copy.copy(self._block), settings)
                self._pending.update(settings)
            else:
                apply_settings(self._block, settings)

    @contextlib.contextmanager
    def held_still(self) -> Iterator[None]:
        """Keep the settings fixed inside the context. Changes that are waiting are applied before entry."""
        thread = threading.get_ident()
        with self._changed:
            self._changed.wait_for(lambda: not (self._waiting_tuners or self._pending))
            self._working_threads.add(thread)
        try:
            yield
        finally:
            with self._changed:
                self._working_threads.remove(thread)
                self._changed.notify_all()
                if self._pending and not self._working_threads:
                    pending = self._pending
                    self._pending = {}
                    apply_settings(self._block, pending)


def apply_settings(block: Block, settings: Mapping[str, Any]) -> None:
    for name, value in settings.items():
        setattr(block, name, value)
