"""The live view in a terminal."""

import io

import pytest
from rich.console import Console

from sparc_stream.monitoring.board import Board
from sparc_stream.monitoring.terminal import render
from tests.support.monitoring import MARKUP, encoded


def test_the_terminal_view_labels_each_kind_and_shows_names_as_text(message):
    board = Board()
    screen = io.StringIO()
    board.accept("", encoded(message))
    Console(file=screen, width=120).print(render(board, []))
    assert screen.getvalue().count(MARKUP) == 2
    assert "\x1b" not in screen.getvalue()
    assert "measured against the reference branch" in screen.getvalue()
    assert "estimated blind" in screen.getvalue()


@pytest.mark.parametrize("links", [1, 3, 10, 30])
def test_the_terminal_view_fits_80_by_24(links, message):
    board = Board()
    for number in range(links):
        board.accept("", encoded(message | {"link": f"link {number}"}))
    console = Console(file=io.StringIO(), width=80, height=24)
    console.print(render(board, []))
    lines = console.file.getvalue().splitlines()
    assert len(lines) < 24
    assert max(map(len, lines)) <= 80
    shown = len([number for number in range(links) if f"link {number} " in console.file.getvalue()])
    assert shown == links or f"and {links - shown} more" in lines[-2]
