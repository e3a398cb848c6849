"""Tells the user which kernels are being compiled, so that a long wait does not look like a hang."""

import contextlib
import logging
import threading
import time
from collections.abc import Iterator

_log = logging.getLogger(__name__)

_SECONDS_BETWEEN_REPORTS = 10.0


class CompileProgress:
    """Logs a report every `interval` seconds, for as long as any thread is compiling."""

    def __init__(self, interval: float = _SECONDS_BETWEEN_REPORTS) -> None:
        self._interval = interval
        self._lock = threading.Lock()
        self._under_way: list[str] = []
        self._done = 0
        self._reporter: threading.Thread | None = None

    @contextlib.contextmanager
    def compiling(self, kernel_name: str) -> Iterator[None]:
        """Count a kernel as being compiled for the duration of the context."""
        with self._lock:
            self._under_way.append(kernel_name)
            if self._reporter is None:
                self._reporter = threading.Thread(target=self._report, name="compiling", daemon=True)
                self._reporter.start()
        try:
            yield
        finally:
            with self._lock:
                self._under_way.remove(kernel_name)
                self._done += 1

    def _report(self) -> None:
        began = time.monotonic()
        while True:
            time.sleep(self._interval)
            with self._lock:
                if not self._under_way:
                    self._reporter = None
                    return
                names = ", ".join(self._under_way)
                done = self._done
            _log.warning("Still compiling after %.0f s: %s (%d done).", time.monotonic() - began, names, done)


progress = CompileProgress()
