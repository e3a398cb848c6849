"""The latest word from each link, and a short history, for any viewer to read."""

import secrets
import threading
import time
from collections import deque
from dataclasses import dataclass, field
from typing import Any

from sparc_stream.errors import InputError
from sparc_stream.monitoring.health import health
from sparc_stream.monitoring.message import Message, other_figures, parse_message

QUIET_SECONDS = 3.0

_HISTORY = 600  # messages
_MOST_LINKS = 256
_CHARTED = (
    "predicted_ser",
    "info_bits_per_second",
    "mean_iterations",
    "snr_db",
    "effective_snr_db",
    "needed_snr_db",
)


@dataclass
class _Link:
    message: Message
    heard: float
    missed: int = 0
    ended: float | None = None  # when it was first heard to have ended
    history: deque[dict[str, Any]] = field(default_factory=lambda: deque(maxlen=_HISTORY))


class Board:
    """Bounded in size, and safe to use from several threads."""

    def __init__(self) -> None:
        self.malformed = 0
        self.identity = secrets.token_hex(8)  # lets a page notice that its server has restarted
        self._links: dict[tuple[str, str], _Link] = {}
        self._lock = threading.Lock()
        self._points = 0

    def accept(self, origin: str, raw: bytes) -> Message | None:
        """Take a message in, or count it as malformed."""
        try:
            message = parse_message(raw)
        except InputError:
            self.malformed += 1
            return None
        with self._lock:
            link = self._links.setdefault((origin, message["link"]), _Link(message, 0.0))
            if link.message["run"] == message["run"]:
                link.missed += int(max(message["number"] - link.message["number"] - 1, 0))
            link.message, link.heard = message, time.monotonic()
            link.ended = None if message["state"] == "running" else link.ended or link.heard
            self._points += 1
            link.history.append(_point(message, self._points))
            if len(self._links) > _MOST_LINKS:
                del self._links[min(self._links, key=lambda key: self._links[key].heard)]
        return message

    def links(self, history_after: int | None = None) -> list[Message]:
        """Each link's latest message, with a unique `title`, its `health`, and its history after a point."""
        with self._lock:
            names = [name for _, name in self._links]
            views = []
            for (origin, name), link in self._links.items():
                silence = time.monotonic() - link.heard
                quiet = silence > QUIET_SECONDS and link.message["state"] == "running"
                view = link.message | {
                    "title": name if names.count(name) == 1 else f"{name} ({origin})",
                    "state": "quiet" if quiet else link.message["state"],
                    "origin": origin,
                    "silent_seconds": silence,
                    "stale": time.monotonic() - (link.ended or link.heard) > QUIET_SECONDS,
                    "missed_messages": link.missed,
                }
                view["health"], view["reason"] = health(view)
                view["figures"] = other_figures(view)
                if history_after is not None:
                    view["history"] = [point for point in link.history if point["index"] > history_after]
                views.append(view)
            return views


def _point(message: Message, index: int) -> dict[str, Any]:
    windows = {
        kind: scores["window"] for kind, scores in message["errors"].items() if scores["window"]["frames"]
    }
    return {
        "index": index,
        "time": time.time(),
        "ser": {kind: [window["ser"], *window["ser_interval"]] for kind, window in windows.items()},
        **{name: message[name] for name in _CHARTED},
    }
