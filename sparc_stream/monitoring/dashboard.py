"""The read-only web page, its data, and /metrics."""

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

_PAGE = Path(__file__).parent / "page"
_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; style-src 'self' 'unsafe-inline'; img-src 'self' data:",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-cache",
}


def _file(path: Path) -> Handler:
    async def serve(_: web.Request) -> web.StreamResponse:
        return web.FileResponse(path, headers=_HEADERS)

    return serve


def _chart_library() -> Path:
    package = find_spec("plotly")  # located and not imported, which would take a second
    assert package
    assert package.origin
    return Path(package.origin).parent / "package_data" / "plotly.min.js"


class Dashboard:
    """Serves a board from one thread. Viewers fetch when they like, so none can hold anything up."""

    def __init__(self, board: Board, address: str) -> None:
        self._board = board
        host, port = parse_host_port(address)
        try:
            listener = socket.create_server(
                (host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET
            )
        except OSError as error:
            raise InputError(f"cannot serve the dashboard at {address}: {error.strerror}") from None
        if not is_loopback(host):
            _log.warning("The dashboard at %s is open to other hosts, with no password.", address)
        self.url = f"http://{f'[{host}]' if ':' in host else host}:{listener.getsockname()[1]}/"
        self._loop, self._closing = asyncio.new_event_loop(), asyncio.Event()
        self._thread = threading.Thread(
            target=self._loop.run_until_complete, args=(self._serve(listener),), name="dashboard", daemon=True
        )
        self._thread.start()

    async def _serve(self, listener: socket.socket) -> None:
        app = web.Application()
        app.router.add_get("/", _file(_PAGE / "index.html"))
        for path in [_PAGE / "dashboard.css", _PAGE / "dashboard.js", _chart_library()]:
            app.router.add_get(f"/{path.name}", _file(path))
        app.router.add_get("/links.json", self._links)
        app.router.add_get("/metrics", self._metrics)
        quiet = logging.Logger("dashboard", logging.CRITICAL)  # a viewer's bad request is its own affair
        runner = web.AppRunner(app, access_log=None, logger=quiet, shutdown_timeout=0.2, keepalive_timeout=30)
        await runner.setup()
        await web.SockSite(runner, listener).start()
        await self._closing.wait()
        await runner.cleanup()
        await self._loop.shutdown_default_executor()

    async def _links(self, request: web.Request) -> web.Response:
        try:
            after = int(request.query.get("after", 0))
        except ValueError:
            raise web.HTTPBadRequest(text="after must be a whole number") from None
        links = self._board.links(history_after=after)
        body = {
            "board": self._board.identity,
            "links": links,
            "labels": KIND_LABELS,
            "malformed": self._board.malformed,
        }
        return web.json_response(body, headers=_HEADERS)

    async def _metrics(self, _: web.Request) -> web.Response:
        return web.Response(
            body=exposition(self._board), headers={"Content-Type": "text/plain; version=0.0.4; charset=utf-8"}
        )

    def close(self) -> None:
        self._loop.call_soon_threadsafe(self._closing.set)
        self._thread.join()
        self._loop.close()
