"""`sparc-stream encode`"""

import subprocess

from tests.support.helpers import SMALL_OPTIONS, cli, running


def test_encode_says_so_if_the_idle_limit_cuts_a_pipe_off(tmp_path):
    arguments = "encode", *SMALL_OPTIONS, "--out", "air"
    with running(*arguments, "--idle-exit", 0.1, stdin=subprocess.PIPE, cwd=tmp_path) as encode:
        print("first", file=encode.stdin, flush=True)
        assert "the idle limit ends the stream after 6 bytes" in encode.stderr.read()
    assert "idle limit" not in cli(*arguments, "--idle-exit", 60, input=b"all", cwd=tmp_path).stderr
