"""How the values from a block's `statistics` are shown."""

import io

import numpy as np
import pytest
from rich.console import Console

from sparc_stream import Count, Level, blocks
from sparc_stream.monitoring.metrics import exposition
from sparc_stream.monitoring.reporter import Reporter
from sparc_stream.monitoring.terminal import render
from tests.support.helpers import SMALL, chain
from tests.support.monitoring import Reporting, board_of, metrics_of, radio_link


@pytest.mark.parametrize("transport", ["inproc", pytest.param("ipc", marks=pytest.mark.slow)])
def test_a_users_block_can_show_a_counter(transport):
    class Counting(blocks.SignMapper):
        def statistics(self):
            return {"oddities": np.int64(3)}

    graph = chain(blocks.ArraySource([[1.0]]), Counting(), blocks.ArraySink(), transport=transport)
    graph.run()
    assert Reporter(graph, "link", 2.0).messages()[0]["counters"] == {"oddities": 3}


def test_levels_keep_their_fractions_and_signs_and_metrics_their_units():
    class Probe(blocks.Throttle):
        code = channel = warning = 7  # a monitor must not read a block's attributes by their names

        def statistics(self):
            return {
                "gain": 0.37,
                "rssi_db": -71.0,
                "locked": "yes",
                "bad": float("nan"),
                "pushed_back_seconds": 0.5,
            }

    graph = chain(blocks.ByteSource(SMALL, bytes(60)), Probe(1e9), blocks.ByteSink(SMALL))
    graph.run()
    board = board_of(graph, "x")
    screen = io.StringIO()
    Console(file=screen, width=300).print(render(board, []))
    assert "probe: gain 0.37 · probe: rssi_db -71" in screen.getvalue()
    metrics = exposition(board).decode()
    for line in [
        'sparc_block_level{block="probe",figure="rssi_db",link="x"} -71.0',
        'sparc_counted_seconds_total{link="x",what="pushed_back"} 0.5',
        'sparc_counted_frames_total{link="x",what="good"} 2.0',
        'sparc_counted_bytes_total{link="x",what="data"} 60.0',
        'sparc_events_total{event="good_frames",link="x"} 2.0',
    ]:
        assert line in metrics


@pytest.mark.parametrize("transport", ["inproc", pytest.param("ipc", marks=pytest.mark.slow)])
def test_typed_figures_are_a_blocks_own_whatever_their_names_and_types(transport):
    typed = {"snr_db": Level(-7), "crc_failures": Count(2.5), "busy_seconds": Level(9), "gone": Level(None)}
    graph = radio_link(Reporting(**typed), blocks.ArraySink(), transport=transport)
    graph.run()
    board = board_of(graph)
    [view] = board.links()
    metrics = metrics_of(board)
    assert view["snr_db"] == pytest.approx(20, abs=2)
    assert "crc_failures" not in view["counters"]
    own = [text.removeprefix("reporting: ") for text in view["figures"] if text.startswith("reporting: ")]
    assert own == ["crc_failures 2.50", "snr_db -7", "busy_seconds 9"]
    assert metrics["sparc_block_count_total", "crc_failures"] == 2.5
    assert metrics["sparc_block_level", "snr_db"] == -7
    assert graph.statistics()["blocks"]["reporting"]["statistics"]["snr_db"] == -7


def test_no_bare_figure_vanishes_or_overrules_a_receiver():
    bare = {
        "snr_db": 99.0,
        "noise_variance": 3,
        "muted": True,
        "mode": "narrow",
        "scores": [1, 2],
        "warning": 4,
    }
    graph = radio_link(Reporting(**bare), blocks.ArraySink())
    graph.run()
    board = board_of(graph)
    [view] = board.links()
    assert view["snr_db"] == pytest.approx(20, abs=2)
    found, *others = view["figures"]
    assert found == f"code {SMALL} on pilots"
    own = {text.removeprefix("reporting: ") for text in others}
    assert own == {"snr_db 99", "noise_variance 3", "muted 1", "mode narrow", "scores [1, 2]", "warning 4"}


def test_a_users_own_receiver_still_gives_the_links_snr():
    graph = chain(blocks.ArraySource([[1]]), Reporting(snr_db=12.0), blocks.ArraySink())
    graph.run()
    board = board_of(graph)
    assert board.links()[0]["snr_db"] == 12
