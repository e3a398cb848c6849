"""How a command ends when its terminal hangs up, or its parent goes."""

import os
import signal
import subprocess
import sys

import pytest

from tests.support.helpers import COMMAND, SMALL_OPTIONS, eventually, running


def test_a_companion_blocks_child_stops_when_its_parents_pipe_closes(tmp_path):
    """That takes the place of prctl, which only Linux has."""
    tied = [sys.executable, "-m", "sparc_stream.cli.tied"]
    ends = "--pattern", "1", "--throttle", "100", "--out", tmp_path / "air"
    with running("encode", *SMALL_OPTIONS, *ends, command=tied, stdin=subprocess.PIPE) as child:
        eventually((tmp_path / "air").exists)
        child.stdin.close()
        assert child.wait() == 128 + signal.SIGTERM


@pytest.mark.parametrize("nohup", [False, True])
def test_a_hangup_leaves_no_partial_file_and_is_ignored_under_nohup(tmp_path, nohup):
    def set_hangup():
        signal.signal(signal.SIGHUP, signal.SIG_IGN if nohup else signal.SIG_DFL)

    frames = 400 if nohup else 10**9  # a run that is to be stopped must not be able to finish first
    words = "encode", *SMALL_OPTIONS, "--pattern", 1, "--frames", frames, "--throttle", 100, "--out", "air"
    with running(*words, command=COMMAND, cwd=tmp_path, preexec_fn=set_hangup) as encode:
        eventually(lambda: any(path.stat().st_size for path in tmp_path.glob(".*.partial")))
        encode.send_signal(signal.SIGHUP)
        encode.send_signal(signal.SIGHUP)  # as the terminal and the shell do
        assert encode.wait() == (0 if nohup else 128 + signal.SIGHUP)
    assert os.listdir(tmp_path) == (["air"] if nohup else [])
