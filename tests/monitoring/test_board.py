"""The board, which keeps the links' latest messages and their histories."""

from sparc_stream.monitoring.board import Board
from tests.support.monitoring import encoded


def test_the_history_keeps_only_its_latest_points(message):
    board = Board()
    raw = encoded(message)
    for _ in range(610):
        board.accept("", raw)
    [view] = board.links(history_after=0)
    assert [point["index"] for point in view["history"]] == list(range(11, 611))
