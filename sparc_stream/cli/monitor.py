"""sparc-stream monitor"""

import contextlib
import math
import os
import select
import sys
import time
from collections import Counter
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from sparc_stream.base.checks import positive_number
from sparc_stream.cli import options
from sparc_stream.cli.exits import say
from sparc_stream.cli.output import print_json
from sparc_stream.errors import SparcError

if TYPE_CHECKING:
    from sparc_stream.monitoring.board import Board

_DEAD_SECONDS = 10


def monitor(
    addresses: Annotated[
        list[str], Argument(help="The addresses that links were given as --publish, such as 127.0.0.1:5600.")
    ],
    dashboard: options.Dashboard = None,
    until_done: Annotated[
        bool,
        Option(
            "--until-done",
            help="Exit once every link has ended, or with status 1 if one falls silent for 10 s.",
        ),
    ] = False,
    seconds: Annotated[float | None, Option(help="Exit after this many seconds.")] = None,
    as_json: Annotated[
        bool, Option("--json", help="Print only the last figures, as one object, on exit.")
    ] = False,
) -> None:
    """Watch running links: a live view in a terminal, or JSON lines into a pipe."""
    from sparc_stream.monitoring.board import Board
    from sparc_stream.monitoring.subscriber import Subscriber

    deadline = math.inf if seconds is None else time.monotonic() + positive_number("--seconds", seconds)
    board = Board()
    with contextlib.ExitStack() as stack:
        subscriber = stack.enter_context(contextlib.closing(Subscriber(addresses, board)))
        if dashboard:
            from sparc_stream.monitoring.dashboard import Dashboard

            say(f"Dashboard: {stack.enter_context(contextlib.closing(Dashboard(board, dashboard))).url}")
        if as_json:
            stack.callback(lambda: print_json({"links": board.links(), "malformed": board.malformed}))
        view = _live_view if sys.stdout.isatty() else _json_lines
        show = None if as_json else stack.enter_context(view(board, addresses))
        patience = time.monotonic() + _DEAD_SECONDS if until_done and not sys.stdout.isatty() else math.inf
        while time.monotonic() < deadline:
            subscriber.poll(0.25)
            if time.monotonic() > patience and not board.links():
                say("No link has been heard yet; waiting for one to start. --seconds limits the wait.")
                patience = math.inf
            if show and show():
                break
            if until_done and _all_ended(board.links(), len(set(addresses))):
                break


def _all_ended(links: list[dict[str, Any]], addresses: int) -> bool:
    """Whether each address's link has ended in all its branches. One that was killed says nothing at all."""
    heard = Counter((link["origin"], link["run"]) for link in links)
    dead = [
        link["title"] for link in links if link["state"] == "quiet" and link["silent_seconds"] > _DEAD_SECONDS
    ]
    ended = {
        link["origin"]
        for link in links
        if link["state"] in ("finished", "failed") and heard[link["origin"], link["run"]] >= link["branches"]
    }
    going = any(link["state"] in ("running", "quiet") and link["title"] not in dead for link in links)
    if going or len(ended | {link["origin"] for link in links if link["title"] in dead}) < addresses:
        return False
    if dead:
        raise SparcError(
            f"{', '.join(dead)} sent nothing for {_DEAD_SECONDS} s, and never said that it had ended"
        )
    return True


@contextlib.contextmanager
def _live_view(board: "Board", addresses: list[str]) -> Iterator[Callable[[], bool]]:
    """Like `_json_lines`, it yields a function to call now and then, which says whether the user has quit."""
    from rich.live import Live

    from sparc_stream.monitoring.terminal import render

    with _keys() as typed, Live(get_renderable=lambda: render(board, addresses), refresh_per_second=2):
        yield lambda: b"q" in typed().lower()


@contextlib.contextmanager
def _keys() -> Iterator[Callable[[], bytes]]:
    """Yields a function that gives what has been typed, with no wait for Enter and no echo."""
    import termios  # Windows has neither
    import tty

    try:
        settings = termios.tcgetattr(0) if os.tcgetpgrp(0) == os.getpgrp() else None
    except OSError:
        settings = None
    if settings is None:  # no terminal, or a background job, which would be stopped for touching it
        yield bytes
        return
    tty.setcbreak(0)
    try:
        yield lambda: os.read(0, 64) if select.select([0], [], [], 0)[0] else b""
    finally:
        termios.tcsetattr(0, termios.TCSAFLUSH, settings)


@contextlib.contextmanager
def _json_lines(board: "Board", _addresses: list[str]) -> Iterator[Callable[[], bool]]:
    """A line for each new message, and one when a link goes quiet."""
    printed: dict[str, tuple[str, int, str]] = {}

    def show() -> bool:
        nonlocal printed
        links = board.links()
        marks = {link["title"]: (link["run"], link["number"], link["state"]) for link in links}
        for link in links:
            if printed.get(link["title"]) != marks[link["title"]]:
                print_json(link | {"malformed": board.malformed})
        printed = marks
        return False

    yield show
