"""Commands whose output fails: a full disk, a closed pipe, or a signal in mid-write."""

import os
import resource

import pytest

from tests.support.helpers import (
    SMALL_OPTIONS,
    cli,
    eventually,
    running,
)


def limited(kind, amount):
    return {"preexec_fn": lambda: resource.setrlimit(kind, (amount, amount))}


@pytest.mark.slow
def test_a_full_disk_is_named_and_leaves_old_results_whole(tmp_path):
    (tmp_path / "in").write_bytes(bytes(10_000))
    done = cli("encode", "--in", tmp_path / "in", "--out", "/dev/full", status=74)
    assert "/dev/full: No space left" in done.stderr
    with open("/dev/full", "wb") as full:
        assert "No space left" in cli("thresholds", "--channel", "z:0.1", stdout=full, status=74).stderr

    sweep = "sweep", *SMALL_OPTIONS, "--over", "rate=0.4", "--frames"
    cli(*sweep, 5, cwd=tmp_path)
    (tmp_path / "air").write_bytes(b"an earlier recording")
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    for arguments, name in [((*sweep, 50), "sweep.json"), (("encode", "--in", "in", "--out", "air"), "air")]:
        done = cli(*arguments, status=74, cwd=tmp_path, **limited(resource.RLIMIT_FSIZE, 500))
        assert f"{name}: File too large" in done.stderr
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


@pytest.mark.parametrize(
    "arguments", ["encode --pattern 1", "thresholds --channel z:0.1", "link --frames 1 --json"]
)
def test_a_closed_pipe_is_named(arguments):
    reader, writer = os.pipe()
    os.close(reader)
    with open(writer, "wb") as pipe:
        assert "has closed the pipe" in cli(*arguments.split(), stdout=pipe, status=141).stderr


def test_sigterm_leaves_no_half_written_file(tmp_path):
    with running(
        "encode", "--pattern", 1, "--frames", 10**9, "--throttle", 100, "--out", "air", cwd=tmp_path
    ) as encode:
        eventually(lambda: any(path.stat().st_size for path in tmp_path.iterdir()))
        encode.terminate()
        assert "so air was not written\nStopped by SIGTERM" in encode.communicate()[1]
    assert (encode.returncode, list(tmp_path.iterdir())) == (143, [])
