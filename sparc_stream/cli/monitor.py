"""`sparc-stream monitor`: its options, and when it ends. What it shows is in monitor_views.py.

A link here is one record of `Board.links`. Its "origin" is the address that it was heard from, and its "run"
identifies one run of the graph there. A graph with several branches publishes one record for each branch, all
with the same origin and run. A link's "state" is "quiet" if it last said that it was running, and has not
been heard for a while.
"""

import contextlib
import math
import sys
import time
from collections import Counter
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from sparc_stream.base.checks import positive_number
from sparc_stream.cli import options
from sparc_stream.cli.exits import say
from sparc_stream.cli.monitor_views import View, open_view
from sparc_stream.errors import SparcError

if TYPE_CHECKING:
    from sparc_stream.monitoring.board import Board
    from sparc_stream.monitoring.subscriber import Subscriber

_DEAD_SECONDS = 10  # a link that is silent for this long is taken to have been killed
_POLL_SECONDS = 0.25


def monitor(
    addresses: Annotated[
        list[str], Argument(help="The addresses that links were given as --publish, such as 127.0.0.1:5600.")
    ],
    dashboard: options.Dashboard = None,
    until_done: Annotated[
        bool,
        Option(
            "--until-done",
            help="Exit once every link has ended, or with status 1 if one falls silent for "
            f"{_DEAD_SECONDS} s.",
        ),
    ] = False,
    seconds: Annotated[float | None, Option(metavar="N", help="Exit after this many seconds.")] = None,
    as_json: Annotated[
        bool, Option("--json", help="Print only the last figures, as one object, on exit.")
    ] = False,
) -> None:
    """Watch running links: a live view in a terminal, or JSON lines into a pipe."""
    from sparc_stream.monitoring.board import Board
    from sparc_stream.monitoring.subscriber import Subscriber

    deadline = math.inf
    if seconds is not None:
        deadline = time.monotonic() + positive_number("--seconds", seconds)
    board = Board()
    with contextlib.ExitStack() as stack:
        subscriber = stack.enter_context(contextlib.closing(Subscriber(addresses, board)))
        if dashboard:
            from sparc_stream.monitoring.dashboard import Dashboard

            server = stack.enter_context(contextlib.closing(Dashboard(board, dashboard)))
            say(f"Dashboard: {server.url}")
        view = stack.enter_context(open_view(board, addresses, as_json))
        _watch(subscriber, board, view, deadline, until_done, address_count=len(set(addresses)))


def _watch(
    subscriber: "Subscriber",
    board: "Board",
    view: View,
    deadline: float,
    until_done: bool,
    address_count: int,
) -> None:
    """Keep the view up to date until the deadline, until the user quits, or until the links are done."""
    # A script that waits for a link which never starts would otherwise hang with no word.
    hint_is_pending = until_done and not sys.stdout.isatty()
    hint_time = time.monotonic() + _DEAD_SECONDS
    while time.monotonic() < deadline:
        subscriber.poll(_POLL_SECONDS)
        if hint_is_pending and time.monotonic() > hint_time and not board.links():
            say("No link has been heard yet; waiting for one to start. --seconds limits the wait.")
            hint_is_pending = False
        view.update()
        if view.user_has_quit():
            return
        if until_done:
            links = board.links()
            if _all_done(links, address_count):
                _fail_if_any_died(links)
                return


def _has_died(link: dict[str, Any]) -> bool:
    """Whether the link has long been silent. A link that was killed cannot say that it has ended."""
    return link["state"] == "quiet" and link["silent_seconds"] > _DEAD_SECONDS


def _all_done(links: list[dict[str, Any]], address_count: int) -> bool:
    """Whether the link at every address has died, or has ended in all its branches."""
    branches_heard = Counter((link["origin"], link["run"]) for link in links)
    done_origins = set()
    for link in links:
        if _has_died(link):
            done_origins.add(link["origin"])
        elif link["state"] in ("running", "quiet"):
            return False
        elif link["state"] in ("finished", "failed"):
            heard_every_branch = branches_heard[link["origin"], link["run"]] >= link["branches"]
            if heard_every_branch:
                done_origins.add(link["origin"])
    return len(done_origins) >= address_count


def _fail_if_any_died(links: list[dict[str, Any]]) -> None:
    titles = [link["title"] for link in links if _has_died(link)]
    if titles:
        raise SparcError(
            f"{', '.join(titles)} sent nothing for {_DEAD_SECONDS} s, and never said that it had ended"
        )
