"""`Monitor`, which reports a running flowgraph's statistics to a PUB socket and to a dashboard."""

import contextlib
import json
import threading
from typing import TYPE_CHECKING, Self

import zmq

from sparc_stream.base.checks import positive_number
from sparc_stream.base.fault_log import FaultLog
from sparc_stream.errors import describe
from sparc_stream.formats.endpoint import parse_address
from sparc_stream.monitoring.reporter import Reporter
from sparc_stream.runtime.flowgraph import Flowgraph
from sparc_stream.runtime.transport.sockets import OpenSocket, Options

if TYPE_CHECKING:
    from sparc_stream.monitoring.board import Board

_PUBLISHER_OPTIONS: Options = {
    zmq.SNDHWM: 64,  # a subscriber that lags by more messages misses some, which their numbers show
    zmq.MAXMSGSIZE: 2**12,  # bytes of an incoming message; subscribers send only their subscriptions
}
_LINGER_MS = 300  # the time that the last message gets to leave


class Monitor:
    """Publishes a flowgraph's statistics while its `with` block runs, and once more at the end.

    Args:
        graph: The flowgraph.
        name: The name under which viewers show the flowgraph.
        publish: The address at which to bind a ZeroMQ PUB socket for `sparc-stream monitor`, such as
            "tcp://127.0.0.1:5600".
        dashboard: The HOST:PORT at which to serve a page for browsers, and /metrics for Prometheus.
            Port 0 takes any free port.
        interval: The time between reports, in seconds.
        window: The time over which recent values, such as the frame rate, are averaged, in seconds.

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
    """Where the PUB socket is bound, with any wildcard port filled in, or None if there is no socket."""

    url: str | None = None
    """The dashboard's address, with any wildcard port filled in, or None if there is no dashboard."""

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
        self._graph = graph
        self._publish_address = parse_address(publish, bind=True) if publish else None
        self._dashboard_address = dashboard
        self._interval = positive_number("interval", interval)
        self._reporter = Reporter(graph, str(name), positive_number("window", window))
        self._faults = FaultLog()
        self._publisher: OpenSocket | None = None
        self._board: Board | None = None  # what the dashboard serves
        self._closing = threading.Event()

    def __enter__(self) -> Self:
        with contextlib.ExitStack() as resources:
            if self._publish_address:
                self._publisher = OpenSocket(self._publish_address, zmq.PUB, _PUBLISHER_OPTIONS)
                resources.callback(self._publisher.close, linger_ms=_LINGER_MS)
                self.address = self._publisher.url
            if self._dashboard_address:
                # These imports load the web server and msgspec, which would slow the start of every link.
                from sparc_stream.monitoring.board import Board
                from sparc_stream.monitoring.dashboard import Dashboard

                self._board = Board()
                dashboard = Dashboard(self._board, self._dashboard_address)
                resources.callback(dashboard.close)
                self.url = dashboard.url
            self._resources = resources.pop_all()  # nothing failed, so keep everything open until `__exit__`
        self._thread = threading.Thread(target=self._keep_reporting, name="monitor", daemon=True)
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        with self._resources:
            self._closing.set()
            self._thread.join()
            self._report()

    def _keep_reporting(self) -> None:
        while not self._closing.wait(self._interval):
            self._report()

    def _report(self) -> None:
        has_audience = self._publisher is not None or self._board is not None
        if not self._graph.started or not has_audience:
            return
        try:
            messages = [json.dumps(message).encode() for message in self._reporter.messages()]
        except Exception as error:  # a bug in a user's block or channel must not end the monitor or the link
            self._faults.warn(f"no statistics could be gathered: {describe(error)}")
            return
        for raw in messages:
            if self._publisher:
                self._publisher.watch.update()  # otherwise the socket's connection events would pile up
                self._publisher.socket.send(raw)
            if self._board:
                self._board.accept(origin="", raw=raw)
