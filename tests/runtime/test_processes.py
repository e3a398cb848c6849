"""Blocks in processes of their own, when a child or the parent is killed."""

import os
import signal

import psutil
import pytest

from sparc_stream import BlockError, blocks, parse_channel
from sparc_stream.flowgraphs.link import link
from tests.support.helpers import (
    PATIENCE,
    SMALL,
    SMALL_OPTIONS,
    eventually,
    figures,
    free_address,
    line_with,
    running,
)

AWGN = parse_channel("awgn:20dB")


@pytest.mark.parametrize(
    "name",
    [
        pytest.param("encoder", marks=pytest.mark.slow),
        "gamp_decoder",
        pytest.param("hard_decision", marks=pytest.mark.slow),
    ],
)
def test_a_killed_block_ends_the_graph_by_name_and_leaves_nothing(name):
    graph, sink = link(SMALL, AWGN, blocks.GampDecoder(SMALL, AWGN), None, transport="tcp")
    graph.start()
    eventually(lambda: sink.score.frames)
    os.kill(figures(graph, name)["pid"], signal.SIGKILL)
    with pytest.raises(BlockError, match=f"block '{name}' failed: its process was killed by SIGKILL"):
        graph.wait(PATIENCE)
    pids = [report["pid"] for report in graph.statistics()["blocks"].values() if "pid" in report]
    assert len(pids) == 4
    eventually(lambda: not any(map(psutil.pid_exists, pids)))


@pytest.mark.parametrize("transport", ["ipc", "tcp"])
@pytest.mark.slow
def test_nothing_outlives_a_killed_parent(transport, tmp_path):
    arguments = "link", *SMALL_OPTIONS, "--frames", 0, "--transport", transport, "--publish", free_address()
    with running(*arguments, cwd=tmp_path, env={**os.environ, "TMPDIR": str(tmp_path)}) as parent:
        line_with(parent.stderr, "Statistics:")
        children = psutil.Process(parent.pid).children(recursive=True)
        assert len(children) == 4
        parent.kill()
        assert parent.communicate(timeout=PATIENCE)[1] == ""  # the children hold this pipe until they exit
    assert list(tmp_path.iterdir()) == []
