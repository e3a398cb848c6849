"""The GNU Radio block that hands a stream to the child."""

from __future__ import annotations

from typing import Any

from gnuradio import gr

from .bridge import Bridge

DONE = -1  # what a block's work returns at its end


class StreamInlet(gr.sync_block):  # type: ignore[misc]
    def __init__(self, bridge: Bridge, item: type) -> None:
        super().__init__(f"{bridge.label} inlet", [item], None)
        self._bridge = bridge
        self._run = 0

    def start(self) -> bool:
        self._run += 1
        return True

    def work(self, input_items: list[Any], _: object) -> int:
        [items] = input_items
        if not self._bridge.takes_input(self._run):
            return DONE
        return len(items) if self._bridge.send(items.tobytes(), self._run) else 0

    def stop(self) -> bool:
        if self.detail().done():  # and not just stopped or locked
            self._bridge.end_input(self._run)
        return True
