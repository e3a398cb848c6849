"""The board, which keeps each link's latest statistics message and a short history for viewers to read.

The viewers are the terminal view, the dashboard and /metrics. A message's "origin" is the address that it
came from, and is empty for a link in this process.
"""

import secrets
import threading
import time
from collections import Counter, deque
from typing import Any

from sparc_stream.errors import InputError
from sparc_stream.monitoring.health import verdict_on
from sparc_stream.monitoring.message import Message, View
from sparc_stream.monitoring.phrases import other_figures
from sparc_stream.monitoring.schema import parse_message

# A running link is "quiet" after this long with no message. Its present values are then "stale", as are
# those of a link that ended this long ago.
QUIET_SECONDS = 3.0

_HISTORY_POINTS = 600  # for each link, one for each message
_MOST_LINKS = 256  # with more links, the one that has been silent for longest is forgotten
_CHARTED_FIELDS = (
    "predicted_ser",
    "info_bits_per_second",
    "mean_iterations",
    "snr_db",
    "effective_snr_db",
    "needed_snr_db",
)


class _LinkRecord:
    """All that the board knows of one link. Times are those of `time.monotonic`."""

    def __init__(self, first_message: Message) -> None:
        self.message = first_message
        self.heard_at = 0.0
        self.ended_at: float | None = None  # the time of the first message that said the link had ended
        self.missed_messages = 0
        self.history: deque[dict[str, Any]] = deque(maxlen=_HISTORY_POINTS)

    def update(self, message: Message) -> None:
        if message["run"] == self.message["run"]:
            skipped = message["number"] - self.message["number"] - 1
            self.missed_messages += int(max(skipped, 0))
        self.message = message
        self.heard_at = time.monotonic()
        if message["state"] == "running":
            self.ended_at = None
        elif self.ended_at is None:
            self.ended_at = self.heard_at

    def view(self, title: str, origin: str) -> View:
        """The latest message, with the fields added that depend on the time or that all viewers need."""
        now = time.monotonic()
        silent_seconds = now - self.heard_at
        state = self.message["state"]
        if state == "running" and silent_seconds > QUIET_SECONDS:
            state = "quiet"
        last_live_at = self.heard_at if self.ended_at is None else self.ended_at
        view = self.message | {
            "title": title,
            "state": state,
            "origin": origin,
            "silent_seconds": silent_seconds,
            "stale": now - last_live_at > QUIET_SECONDS,
            "missed_messages": self.missed_messages,
        }
        view["health"], view["reason"] = verdict_on(view)
        view["figures"] = other_figures(view)
        return view


class Board:
    """Holds the links' statistics. It is bounded in size, and safe to use from several threads."""

    def __init__(self) -> None:
        self.malformed = 0  # the count of messages that were refused
        self.identity = secrets.token_hex(8)  # lets a page notice that its server has restarted
        self._records: dict[tuple[str, str], _LinkRecord] = {}  # by origin and link name
        self._lock = threading.Lock()
        self._last_point_index = 0  # the points of all the links' histories are numbered in one sequence

    def accept(self, origin: str, raw: bytes) -> Message | None:
        """Record a message and return it parsed, or count it as malformed and return None."""
        try:
            message = parse_message(raw)
        except InputError:
            self.malformed += 1
            return None
        with self._lock:
            record = self._records.setdefault((origin, message["link"]), _LinkRecord(message))
            record.update(message)
            self._last_point_index += 1
            record.history.append(_history_point(message, self._last_point_index))
            if len(self._records) > _MOST_LINKS:
                longest_silent = min(self._records, key=lambda key: self._records[key].heard_at)
                del self._records[longest_silent]
        return message

    def links(self, history_after: int | None = None) -> list[View]:
        """Return each link's latest message, with fields added such as a unique `title` and its `health`.

        If `history_after` is given, each link also gets a `history`: its points with a greater `index`.
        """
        with self._lock:
            uses_of_name = Counter(name for _, name in self._records)
            views = []
            for (origin, name), record in self._records.items():
                title = name if uses_of_name[name] == 1 else f"{name} ({origin})"
                view = record.view(title, origin)
                if history_after is not None:
                    view["history"] = [point for point in record.history if point["index"] > history_after]
                views.append(view)
            return views


def _history_point(message: Message, index: int) -> dict[str, Any]:
    """Pick out the values that the dashboard's charts plot against time.

    `time` is in seconds since the Unix epoch. `ser` maps each kind of error rate (see message.py) to the
    window's section error rate, its lower 95% limit and its upper 95% limit.
    """
    ser_by_kind = {}
    for kind, scores in message["errors"].items():
        window = scores["window"]
        if window["frames"]:
            low, high = window["ser_interval"]
            ser_by_kind[kind] = [window["ser"], low, high]
    charted = {name: message[name] for name in _CHARTED_FIELDS}
    return {"index": index, "time": time.time(), "ser": ser_by_kind, **charted}
