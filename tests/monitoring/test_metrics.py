"""Which Prometheus metrics remain when a link's figures are no longer current."""

import pytest

from sparc_stream import blocks
from sparc_stream.monitoring.board import Board
from sparc_stream.monitoring.reporter import Reporter
from tests.support.helpers import PATIENCE, Gate, chain, eventually, started
from tests.support.monitoring import Reporting, encoded, metrics_of, radio_link, report_to


def test_measurements_expire_once_frames_have_stopped_coming():
    gate = Gate()
    board = Board()
    with started(radio_link(gate)) as graph:
        assert gate.reached.wait(PATIENCE)
        report_to(board, Reporter(graph, "link", window=PATIENCE))
        assert metrics_of(board)["sparc_snr_db", None] == pytest.approx(20, abs=2)
        hasty = Reporter(graph, "link", window=0.01)
        eventually(lambda: hasty.messages()[0]["snr_db"] is None)
        report_to(board, hasty)
        gate.opened.set()
    assert (metrics_of(board)["sparc_up", None], metrics_of(board)["sparc_locked", None]) == (1, 0)
    stale = {"sparc_snr_db", "sparc_noise_variance", "sparc_frequency_offset"}
    assert not stale & {name for name, _ in metrics_of(board)}


def test_a_link_that_is_no_longer_heard_keeps_its_totals_and_has_no_present_values(message, monkeypatch):
    board = Board()
    board.accept("", encoded(message))
    assert {("sparc_frames_per_second", None), ("sparc_ser", None)} <= metrics_of(board).keys()
    monkeypatch.setattr("sparc_stream.monitoring.board.QUIET_SECONDS", -1)
    gauges = {name for name, _ in metrics_of(board) if not name.endswith("_total")}
    assert gauges == {"sparc_up"}
    assert metrics_of(board)["sparc_frames_total", None] == message["frames"]


def test_a_link_that_goes_on_reporting_its_end_has_no_present_values(monkeypatch):
    monkeypatch.setattr("sparc_stream.monitoring.board.QUIET_SECONDS", 0.2)
    graph = chain(blocks.ArraySource([[1]]), Reporting(power=1.5), blocks.ArraySink())
    graph.run()
    reporter = Reporter(graph, "link", 2)
    board = Board()

    def is_stale_after_another_report():
        report_to(board, reporter)
        return board.links()[0]["stale"]

    eventually(is_stale_after_another_report)
    names = {name for name, _ in metrics_of(board)}
    assert not names & {"sparc_frames_per_second", "sparc_block_level", "sparc_counted_occurrences_total"}
