"""`encode --repair`, `encode --loop` and `decode --until-whole`."""

import json
import os
import pty
import re
import signal
import subprocess
import urllib.request

import numpy as np
import pytest

from tests.support.helpers import COMMAND, SMALL, SMALL_OPTIONS, cli, eventually, line_with, running
from tests.support.small_link import DATA
from tests.support.small_payloads import FRAME_SAMPLES


@pytest.fixture(scope="module")
def air(tmp_path_factory):
    """The frames of DATA, with 25% of repair frames."""
    path = tmp_path_factory.mktemp("repair") / "data"
    path.write_bytes(DATA)
    samples = cli("encode", *SMALL_OPTIONS, "--in", path, "--repair", "25%").stdout
    return np.frombuffer(samples, "f4").reshape(-1, FRAME_SAMPLES)


@pytest.mark.parametrize(
    "command",
    [
        "encode --loop",
        pytest.param("encode --repair 5%", marks=pytest.mark.slow),
        pytest.param("decode --until-whole", marks=pytest.mark.slow),
    ],
)
def test_a_test_pattern_cannot_be_repaired(command):
    assert "--pattern has none" in cli(*command.split(), "--pattern", 1, status=2).stderr


def test_failed_and_cut_frames_that_were_made_up_for_leave_the_status_0(air, rng):
    heard = air.copy()
    heard[3:6, -SMALL.length :] = rng.normal(size=(3, SMALL.length))
    done = cli("decode", *SMALL_OPTIONS, input=heard[1:].tobytes()[:-2000])
    assert done.stdout == DATA
    assert "CRC failures 3, data bytes 1,024, repaired frames 4" in done.stderr
    assert "100% of the file received" in done.stderr


@pytest.mark.slow
def test_repair_frames_are_suggested_only_where_there_were_none(air):
    bare = np.frombuffer(cli("encode", *SMALL_OPTIONS, input=DATA).stdout, "f4").reshape(-1, FRAME_SAMPLES)
    for frames, suggested in [(bare, True), (air, False)]:
        done = cli("decode", *SMALL_OPTIONS, input=frames[10:].tobytes(), status=3)
        assert ("--repair 25%" in done.stderr) == suggested


def test_too_few_frames_give_status_3_and_a_file_with_its_holes(air, tmp_path):
    np.delete(air, [2, 3, 24, *range(26, 32)], 0).tofile(tmp_path / "air")
    done = cli(
        "decode", *SMALL_OPTIONS, "--in", tmp_path / "air", "--out", tmp_path / "copy", "--json", status=3
    )
    assert "needed 2 more frames, and lacks bytes 84-167, 1008-1023" in done.stderr
    assert "--repair 25%" not in done.stderr
    assert (tmp_path / "copy").read_bytes() == DATA[:84] + bytes(84) + DATA[168:1008] + bytes(16)
    assert json.loads(done.stdout)["losses"] == [
        {
            "length": 1024,
            "frames_needed": 2,
            "missing_ranges": [[84, 168], [1008, 1024]],
            "output_offset": 0,
            "at_their_offsets": True,
        }
    ]


@pytest.mark.parametrize("mode", ["wb", "ab"])
@pytest.mark.slow
def test_redirected_files_count_as_files_at_both_ends(air, tmp_path, mode):
    (tmp_path / "data").write_bytes(b"skipped" + DATA)
    with open(tmp_path / "data", "rb", buffering=0) as data:
        data.seek(7)
        assert cli("encode", *SMALL_OPTIONS, "--repair", "25%", stdin=data).stdout == air.tobytes()
    other = cli("encode", *SMALL_OPTIONS, input=b"other").stdout
    with open(tmp_path / "copy", mode, buffering=0) as copy:
        copy.write(b"before")
        cli("decode", *SMALL_OPTIONS, input=air[:9].tobytes() + other + air[9:].tobytes(), stdout=copy)
    assert (tmp_path / "copy").read_bytes() == b"before" + DATA + b"other"


@pytest.mark.slow
def test_until_whole_ends_a_broadcast_that_it_joins_late():
    options = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
    with subprocess.Popen([*COMMAND, "encode", *SMALL_OPTIONS, "--loop"], bufsize=0, **options) as encode:
        encode.stdin.write(DATA)
        encode.stdin.close()
        bytes_to_skip = 100 * FRAME_SAMPLES * np.dtype("f4").itemsize
        while bytes_to_skip:
            bytes_to_skip -= len(encode.stdout.read(bytes_to_skip))
        done = cli("decode", *SMALL_OPTIONS, "--until-whole", stdin=encode.stdout)
        encode.kill()
    assert done.stdout == DATA
    assert "repaired frames 25" in done.stderr
    assert "abandoned" not in done.stderr
    decoded, good = re.search(r"Decoded (\d+) frames. Good frames (\d+)", done.stderr).groups()
    assert decoded == good


@pytest.mark.slow
def test_the_monitors_show_the_share_received_and_a_stop_names_the_holes(air, tmp_path):
    ends = "--out", tmp_path / "copy", "--dashboard", "127.0.0.1:0"
    with running("decode", *SMALL_OPTIONS, *ends, stdin=subprocess.PIPE) as decode:
        url = line_with(decode.stderr, "Dashboard:").split()[1]
        decode.stdin.buffer.write(air[5:25].tobytes())
        decode.stdin.flush()
        opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))

        def share():
            with opener.open(url + "metrics") as reply:
                return [line for line in reply.read().decode().splitlines() if line.startswith("sparc_share")]

        eventually(lambda: any(line.endswith(" 0.8") for line in share()))
        decode.send_signal(signal.SIGTERM)
        assert "needed 5 more frames, and lacks bytes 0-209" in decode.stderr.read()
    assert (tmp_path / "copy").read_bytes() == bytes(210) + DATA[210:]


@pytest.mark.slow
def test_a_terminal_shows_the_share_received(air):
    ours, theirs = pty.openpty()
    options = {"stdin": subprocess.PIPE, "stderr": theirs, "env": {**os.environ, "TERM": "xterm"}}
    with running("decode", *SMALL_OPTIONS, **options) as decode, open(ours, errors="replace") as screen:
        os.close(theirs)
        shown = ""
        for frames, remark in [
            (air[1:11], "40% of the file received"),
            (air[11:], "100% of the file received, 1 rep"),
        ]:
            decode.stdin.buffer.write(frames.tobytes())
            decode.stdin.flush()
            while remark not in shown:
                shown += screen.read(20)
    assert "frames" in shown
