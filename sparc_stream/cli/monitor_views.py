"""The three ways in which `sparc-stream monitor` shows its `Board` of links on standard output."""

import contextlib
import os
import select
import sys
from collections.abc import Iterator
from typing import TYPE_CHECKING, NamedTuple

from sparc_stream.cli.output import print_json

if TYPE_CHECKING:
    from sparc_stream.monitoring.board import Board

_KEYBOARD = 0  # the descriptor of standard input
_MOST_KEYS_AT_ONCE = 64


class View:
    """What the monitor calls after each poll. This base class does nothing."""

    def update(self) -> None:
        pass

    def user_has_quit(self) -> bool:
        return False


@contextlib.contextmanager
def open_view(board: "Board", addresses: list[str], as_json: bool) -> Iterator[View]:
    """Choose the view: one object at the end for --json, a live picture in a terminal, or else JSON lines."""
    if as_json:
        try:
            yield View()
        finally:
            print_json({"links": board.links(), "malformed": board.malformed})
    elif sys.stdout.isatty():
        from rich.live import Live

        from sparc_stream.monitoring.terminal import render

        with (
            _single_keys() as has_keyboard,
            Live(get_renderable=lambda: render(board, addresses), refresh_per_second=2),
        ):
            yield _QuitKey() if has_keyboard else View()
    else:
        yield _JsonLines(board)


class _QuitKey(View):
    """Watches for the key q. The terminal's picture needs no `update`, since rich redraws it in a thread."""

    def user_has_quit(self) -> bool:
        readable, _, _ = select.select([_KEYBOARD], [], [], 0)
        if not readable:
            return False
        return b"q" in os.read(_KEYBOARD, _MOST_KEYS_AT_ONCE).lower()


@contextlib.contextmanager
def _single_keys() -> Iterator[bool]:
    """Have the terminal pass keys on with no wait for Enter and no echo. Yields whether that was possible."""
    import termios  # Windows has neither module
    import tty

    try:
        in_foreground = os.tcgetpgrp(_KEYBOARD) == os.getpgrp()
    except OSError:  # standard input is no terminal
        in_foreground = False
    if not in_foreground:  # a background job would be stopped for touching the terminal
        yield False
        return
    old_settings = termios.tcgetattr(_KEYBOARD)
    tty.setcbreak(_KEYBOARD)
    try:
        yield True
    finally:
        termios.tcsetattr(_KEYBOARD, termios.TCSAFLUSH, old_settings)


class _Revision(NamedTuple):
    """A link's record is worth printing again when any of these fields changes."""

    run: str
    message_number: int
    state: str


class _JsonLines(View):
    """Prints a line for each new message, and one when a link goes quiet."""

    def __init__(self, board: "Board") -> None:
        self._board = board
        self._printed: dict[str, _Revision] = {}  # by the link's title

    def update(self) -> None:
        latest = {}
        for link in self._board.links():
            revision = _Revision(link["run"], link["number"], link["state"])
            if revision != self._printed.get(link["title"]):
                print_json(link | {"malformed": self._board.malformed})
            latest[link["title"]] = revision
        self._printed = latest
