"""The inlet: the GNU Radio sink that hands a block's input stream to its child process."""

from __future__ import annotations

from typing import Any

from gnuradio import gr

from .bridge import Bridge

WORK_DONE = -1  # what a GNU Radio block's `work` returns to end its stream


class StreamInlet(gr.sync_block):  # type: ignore[misc]
    """Sends each call's items to the child as one message. `item_type` is the items' NumPy type."""

    def __init__(self, bridge: Bridge, item_type: type) -> None:
        super().__init__(f"{bridge.label} inlet", in_sig=[item_type], out_sig=None)
        self._bridge = bridge
        self._run = 0  # the number of the current run, as bridge.py defines it

    def start(self) -> bool:
        self._run += 1
        return True

    def work(self, input_items: list[Any], _: object) -> int:
        [items] = input_items
        if not self._bridge.takes_input(self._run):
            return WORK_DONE
        was_taken = self._bridge.send(items.tobytes(), self._run)
        return len(items) if was_taken else 0  # GNU Radio offers again the items that are not consumed

    def stop(self) -> bool:
        if self.detail().done():  # the stream has ended, and the flowgraph is not merely stopped or locked
            self._bridge.end_input(self._run)
        return True
