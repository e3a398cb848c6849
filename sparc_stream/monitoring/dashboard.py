"""The web server of the dashboard: a read-only page, the /links.json that the page polls, and /metrics.

`Monitor` and `sparc-stream monitor` each start a `Dashboard` on their `Board`, which holds the links'
statistics. The page's own files are in the folder page/, and it draws its charts with Plotly.
"""

import asyncio
import logging
import socket
import threading
from importlib.util import find_spec
from pathlib import Path

from aiohttp import web
from aiohttp.typedefs import Handler

from sparc_stream.errors import InputError
from sparc_stream.formats.endpoint import is_loopback, parse_host_port
from sparc_stream.monitoring.board import Board
from sparc_stream.monitoring.message import KIND_LABELS
from sparc_stream.monitoring.metrics import exposition

_log = logging.getLogger(__name__)

_PAGE_FOLDER = Path(__file__).parent / "page"
_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; style-src 'self' 'unsafe-inline'; img-src 'self' data:",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-cache",
}
_METRICS_HEADERS = {"Content-Type": "text/plain; version=0.0.4; charset=utf-8"}


def _file_handler(path: Path) -> Handler:
    async def serve(_: web.Request) -> web.StreamResponse:
        return web.FileResponse(path, headers=_HEADERS)

    return serve


def _plotly_script() -> Path:
    """Locate plotly.min.js without importing plotly, which would take a second."""
    package = find_spec("plotly")
    assert package
    assert package.origin
    return Path(package.origin).parent / "package_data" / "plotly.min.js"


class Dashboard:
    """Serves a board at `address`, a HOST:PORT, from a thread of its own, until it is closed.

    Browsers poll for data, so a slow browser cannot delay the link.
    """

    def __init__(self, board: Board, address: str) -> None:
        self._board = board
        host, port = parse_host_port(address)
        is_ipv6 = ":" in host
        family = socket.AF_INET6 if is_ipv6 else socket.AF_INET
        try:
            listener = socket.create_server((host, port), family=family)
        except OSError as error:
            raise InputError(f"cannot serve the dashboard at {address}: {error.strerror}") from None
        if not is_loopback(host):
            _log.warning("The dashboard at %s is open to other hosts, with no password.", address)

        url_host = f"[{host}]" if is_ipv6 else host
        bound_port = listener.getsockname()[1]
        self.url = f"http://{url_host}:{bound_port}/"

        self._loop = asyncio.new_event_loop()
        self._closing = asyncio.Event()
        self._thread = threading.Thread(
            target=self._loop.run_until_complete, args=(self._serve(listener),), name="dashboard", daemon=True
        )
        self._thread.start()

    def _application(self) -> web.Application:
        app = web.Application()
        app.router.add_get("/", _file_handler(_PAGE_FOLDER / "index.html"))
        for path in [_PAGE_FOLDER / "dashboard.css", _PAGE_FOLDER / "dashboard.js", _plotly_script()]:
            app.router.add_get(f"/{path.name}", _file_handler(path))
        app.router.add_get("/links.json", self._get_links)
        app.router.add_get("/metrics", self._get_metrics)
        return app

    async def _serve(self, listener: socket.socket) -> None:
        # A browser's bad request should not put errors into the link's log.
        silent_log = logging.Logger("dashboard", logging.CRITICAL)
        runner = web.AppRunner(
            self._application(),
            access_log=None,
            logger=silent_log,
            shutdown_timeout=0.2,
            keepalive_timeout=30,
        )
        await runner.setup()
        await web.SockSite(runner, listener).start()
        await self._closing.wait()
        await runner.cleanup()
        await self._loop.shutdown_default_executor()

    async def _get_links(self, request: web.Request) -> web.Response:
        """The query's `after` is the index of the last history point that the page already has."""
        try:
            after = int(request.query.get("after", 0))
        except ValueError:
            raise web.HTTPBadRequest(text="after must be a whole number") from None
        body = {
            "board": self._board.identity,
            "links": self._board.links(history_after=after),
            "labels": KIND_LABELS,
            "malformed": self._board.malformed,
        }
        return web.json_response(body, headers=_HEADERS)

    async def _get_metrics(self, _: web.Request) -> web.Response:
        return web.Response(body=exposition(self._board), headers=_METRICS_HEADERS)

    def close(self) -> None:
        self._loop.call_soon_threadsafe(self._closing.set)
        self._thread.join()
        self._loop.close()
