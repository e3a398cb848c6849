"""The status that `encode` and `decode` send to the block of GNU Radio Companion that runs them.

Each report is one line on standard error, among the command's other messages: a mark, then a JSON object.
"""

import contextlib
import json
import sys
import threading
from collections.abc import Callable, Iterator
from typing import Any

_MARK = "\x1estatus "  # companion/bundle/child.py looks for the same text
_SECONDS_BETWEEN_REPORTS = 0.25

_ENCODER_COUNTS = ("frames", "data_bytes", "repair_frames", "clipped_samples")
_DECODER_COUNTS = (
    "frames",
    "good_frames",
    "crc_failures",
    "missing_frames",
    "repaired_frames",
    "unknown_frames",
    "data_bytes",
)
_DECODER_READINGS = ("snr_db", "margin_db", "frequency_offset", "frequency_offset_hz")

Status = dict[str, Any]


def encoder_status(figures: dict[str, Any]) -> Status:
    return {name: figures.get(name, 0) for name in _ENCODER_COUNTS}


def decoder_status(figures: dict[str, Any], lost_data: bool) -> Status:
    counts = {name: figures.get(name, 0) for name in _DECODER_COUNTS}
    readings = {name: figures[name] for name in _DECODER_READINGS}
    return {**counts, **readings, "lost_data": lost_data}


@contextlib.contextmanager
def reporting(status: Callable[[], Status]) -> Iterator[None]:
    """Report at once, at intervals, and at the end. The first report tells the block that we are ready."""
    ended = threading.Event()

    def keep_reporting() -> None:
        while not ended.wait(_SECONDS_BETWEEN_REPORTS):
            _report(status())

    _report(status())
    reporter = threading.Thread(target=keep_reporting, daemon=True)
    reporter.start()
    try:
        yield
    finally:
        ended.set()
        reporter.join()
        _report(status())


def _report(status: Status) -> None:
    with contextlib.suppress(OSError):  # GNU Radio has died, and this command is about to be stopped
        sys.stderr.write(f"{_MARK}{json.dumps(status)}\n")
        sys.stderr.flush()
