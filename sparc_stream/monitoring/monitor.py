"""Attaching statistics to a flowgraph."""

import contextlib
import json
import threading
from typing import Self

import zmq

from sparc_stream.base.checks import positive_number
from sparc_stream.base.fault_log import FaultLog
from sparc_stream.errors import describe
from sparc_stream.formats.endpoint import parse_address
from sparc_stream.monitoring.board import Board
from sparc_stream.monitoring.reporter import Reporter
from sparc_stream.runtime.flowgraph import Flowgraph
from sparc_stream.runtime.transport.sockets import OpenSocket, Options

_QUEUED_MESSAGES = 64  # for each subscriber; a slower one misses messages, and can tell by their numbers


class Monitor:
    """Publishes a flowgraph's statistics while its `with` block runs, and once more at the end.

    Args:
        graph: The flowgraph.
        name: What viewers call this link.
        publish: The address at which to bind a PUB socket for `sparc-stream monitor`.
        dashboard: The HOST:PORT at which to serve a page for browsers, and /metrics for Prometheus.
            Port 0 is any free one.
        interval: The seconds between reports.
        window: The seconds that the recent figures cover.

    Example:
        >>> from sparc_stream import blocks
        >>> graph = Flowgraph()
        >>> graph.connect(blocks.ArraySource([[1.0]]), blocks.ArraySink())
        >>> with Monitor(graph, dashboard="127.0.0.1:0") as monitor:
        ...     graph.run()
        >>> monitor.url.startswith("http://127.0.0.1:")
        True
    """

    address: str | None = None
    """Where the PUB socket is bound, with any wildcard port filled in."""

    url: str | None = None
    """The dashboard's address, likewise."""

    def __init__(
        self,
        graph: Flowgraph,
        name: str = "link",
        *,
        publish: str | None = None,
        dashboard: str | None = None,
        interval: float = 0.5,
        window: float = 2.0,
    ) -> None:
        self._graph, self._dashboard = graph, dashboard
        self._publish = parse_address(publish, bind=True) if publish else None
        self._interval = positive_number("interval", interval)
        self._reporter = Reporter(graph, str(name), positive_number("window", window))
        self._board, self._faults = Board(), FaultLog()
        self._publisher: OpenSocket | None = None
        self._closing = threading.Event()

    def __enter__(self) -> Self:
        with contextlib.ExitStack() as opened:
            if self._publish:
                options: Options = {zmq.SNDHWM: _QUEUED_MESSAGES, zmq.MAXMSGSIZE: 2**12}
                self._publisher = OpenSocket(self._publish, zmq.PUB, options)
                opened.callback(self._publisher.close, linger_ms=300)
                self.address = self._publisher.url
            if self._dashboard:
                from sparc_stream.monitoring.dashboard import Dashboard  # a web server is slow to import

                self.url = opened.enter_context(
                    contextlib.closing(Dashboard(self._board, self._dashboard))
                ).url
            self._opened = opened.pop_all()
        self._thread = threading.Thread(target=self._keep_reporting, name="monitor", daemon=True)
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        with self._opened:
            self._closing.set()
            self._thread.join()
            self._report()

    def _keep_reporting(self) -> None:
        while not self._closing.wait(self._interval):
            self._report()

    def _report(self) -> None:
        if not self._graph.started or not (self._publisher or self._dashboard):
            return
        try:
            messages = [json.dumps(message).encode() for message in self._reporter.messages()]
        except Exception as error:  # in a user's block or channel, which must not end the monitor or the link
            return self._faults.warn(f"no statistics could be gathered: {describe(error)}")
        for raw in messages:
            if self._publisher:
                self._publisher.watch.update()
                self._publisher.socket.send(raw)
            if self._dashboard:
                self._board.accept("", raw)
