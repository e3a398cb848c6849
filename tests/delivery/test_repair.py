"""Repair frames through the blocks and the commands."""

import json
import os
import pty
import re
import signal
import subprocess
import urllib.request

import numpy as np
import pytest
import zmq

from sparc_stream import Block, BlockError, InputError, SparcCode, blocks, load_code, parse_channel
from sparc_stream.codes.file import preset_names
from sparc_stream.decoders.soft_bits import bits_of
from sparc_stream.formats.pdu import parse_pdu, serialise_pdu
from sparc_stream.radio.waveforms.plain import Plain
from tests.support.helpers import (
    COMMAND,
    PATIENCE,
    SMALL,
    SMALL_OPTIONS,
    chain,
    cli,
    eventually,
    free_address,
    generated,
    line_with,
    peer,
    running,
    started,
)
from tests.support.small_link import BITS, DATA, soft_sink_after

CAPACITY = 42
DATA_FRAMES = 25
FRAME = Plain(SMALL, 1).length


class Lose(Block):
    def __init__(self, lost):
        self.lost = lost

    def work(self, frames):
        return frames[np.array([not self.lost(number) for number in frames.sequence.tolist()])]


@pytest.fixture(scope="module")
def air(tmp_path_factory):
    """The frames of DATA, with 25% of repair frames."""
    path = tmp_path_factory.mktemp("repair") / "data"
    path.write_bytes(DATA)
    samples = cli("encode", *SMALL_OPTIONS, "--in", path, "--repair", "25%").stdout
    return np.frombuffer(samples, "f4").reshape(-1, FRAME)


@pytest.mark.parametrize(("repair", "added"), [("25%", 7), (0.2, 5), (" 4.0 %", 1), (0, 0), ("300%", 75)])
def test_the_share_is_rounded_up_and_the_data_goes_first(repair, added):
    symbols = generated(source := blocks.ByteSource(SMALL, DATA, repair=repair)).data
    assert (len(symbols), source.statistics()["repair_frames"]) == (DATA_FRAMES + added, added)
    contents = np.packbits(bits_of(symbols, 4).reshape(len(symbols), -1), axis=1)
    assert contents[:DATA_FRAMES, 18:60].tobytes().startswith(DATA)


@pytest.mark.parametrize(
    "repair", ["25", "0.25", "-5%", "nan%", "1e9%", "", "10001%", -1, 101, True, float("nan")]
)
def test_a_share_that_is_not_one_is_refused(repair):
    with pytest.raises(InputError, match="25%"):
        blocks.ByteSource(SMALL, DATA, repair=repair)


def test_what_cannot_be_repaired_is_refused():
    with pytest.raises(InputError, match="try 48 sections or more"):
        blocks.ByteSource(SparcCode(47, 16, 0.5), DATA, repair=1)
    with pytest.raises(InputError, match="PDUs are not one"):
        blocks.ByteSource(SMALL, f"pull+{free_address()}?pdu", loop=True)
    for command in (("encode", "--loop"), ("encode", "--repair", "5%"), ("decode", "--until-whole")):
        assert "--pattern has none" in cli(*command, "--pattern", 1, status=2).stderr


def test_a_file_that_is_too_large_is_refused_before_it_is_read(tmp_path):
    with open(tmp_path / "huge", "wb") as file:
        file.truncate(2**36)
    with pytest.raises(BlockError, match="704,643,072 bytes at most"):
        chain(blocks.ByteSource(SMALL, tmp_path / "huge", repair=1), blocks.ArraySink()).run()


def test_a_file_that_changes_is_not_sent_on(tmp_path):
    (tmp_path / "data").write_bytes(DATA)
    source = blocks.ByteSource(SMALL, tmp_path / "data", loop=True)
    source.start()
    batches = source.generate(256)
    next(batches)
    (tmp_path / "data").write_bytes(DATA + b"!")
    with pytest.raises(InputError, match="has changed while it was being sent"):
        next(batches)
    batches.close()
    source.close()


@pytest.mark.parametrize("transport", ["inproc", pytest.param("ipc", marks=pytest.mark.slow)])
def test_a_graph_with_a_loop_ends_once_each_of_its_sinks_has_the_file(transport):
    source = blocks.ByteSource(SMALL, DATA, loop=True)
    sinks = [blocks.ByteSink(SMALL, until_whole=True) for _ in range(2)]
    graph = chain(source, Lose(lambda number: number % 3 == 0), sinks[0], transport=transport)
    graph.connect(source, Lose(lambda number: number < 3000), sinks[1])
    with started(graph):
        assert graph.wait(PATIENCE)
    assert [(sink.data, sink.shortfall) for sink in sinks] == [(DATA, None)] * 2
    assert sinks[1].statistics()["repaired_frames"] == DATA_FRAMES


@pytest.mark.parametrize("name", preset_names())
def test_every_preset_can_have_repair_frames(name, rng):
    code = load_code(name)
    data, sink = rng.bytes(code.message_bits // 2), blocks.ByteSink(code)
    chain(blocks.ByteSource(code, data, repair="40%"), Lose(lambda number: number in (0, 2)), sink).run()
    assert (sink.data, sink.shortfall, sink.statistics()["repaired_frames"]) == (data, None, 2)


@pytest.mark.parametrize("waveform", ["plain", "pilots", "ofdm"])
def test_every_waveform_can_carry_them(waveform):
    channel, sink = parse_channel("awgn"), blocks.ByteSink(SMALL)
    chain(
        blocks.ByteSource(SMALL, DATA, repair="25%"),
        Lose(lambda number: number % 6 == 1),
        blocks.Encoder(SMALL),
        blocks.Modulator(SMALL, waveform),
        blocks.Demodulator(SMALL, channel, waveform),
        blocks.GampDecoder(SMALL, channel),
        blocks.HardDecision(),
        sink,
    ).run()
    assert (sink.data, sink.shortfall, sink.statistics()["repaired_frames"]) == (DATA, None, 4)


def test_a_sink_that_has_its_file_leaves_the_others_their_frames():
    source, everything = blocks.ByteSource(SMALL, DATA, repair=40), blocks.ArraySink()
    graph = chain(source, first := blocks.ByteSink(SMALL, until_whole=True), batch=5)
    graph.connect(source, everything)
    graph.run()
    assert (first.data, len(everything.data)) == (DATA, 41 * DATA_FRAMES)
    counts = first.statistics()
    assert counts["good_frames"] == DATA_FRAMES + counts["spare_frames"]


def test_soft_output_is_not_shifted_by_frames_that_fail_before_the_first_good_one():
    symbols = generated(blocks.ByteSource(SMALL, DATA, repair=1)).data
    llrs = 6.0 * bits_of(symbols, 4).reshape(len(symbols), -1) - 3
    llrs[:20, -1] *= -1
    llrs[0, 35] *= -1  # it seems to be of version 2
    output, counts = soft_sink_after(llrs)
    assert np.array_equal(output, 40.0 * BITS - 20)
    assert counts["shortfall"] is None


def test_a_typed_line_leaves_at_once_and_its_repair_frame_soon_after():
    into, out = free_address(), free_address()
    source = blocks.ByteSource(SMALL, f"pull+{into}?end", repair="25%")
    sink = blocks.ByteSink(SMALL, f"push+{out}")
    with (
        peer(zmq.PUSH, into) as push,
        peer(zmq.PULL, out, bind=False) as pull,
        started(chain(source, Lose(lambda number: number == 0), sink)) as graph,
    ):
        push.send(b"lost, and repaired\n")
        assert pull.recv() == b"lost, and repaired\n"
        push.send(b"heard\n")
        assert pull.recv() == b"heard\n"
        push.send(b"")
        assert graph.wait(PATIENCE)
    assert (sink.shortfall, sink.statistics()["repaired_frames"]) == (None, 1)


def test_pdus_are_repaired(rng):
    into, out = free_address(), free_address()
    packets = [rng.bytes(length) for length in rng.integers(1, 200, 300)]
    source = blocks.ByteSource(SMALL, f"pull+{into}?pdu,end", repair="25%")
    sink = blocks.ByteSink(SMALL, f"push+{out}?pdu")
    with (
        peer(zmq.PUSH, into) as push,
        peer(zmq.PULL, out, bind=False) as pull,
        started(chain(source, Lose(lambda number: number % 7 == 0), sink)) as graph,
    ):
        for packet in packets:
            push.send(serialise_pdu({}, np.frombuffer(packet, np.uint8)))
        push.send(b"")
        assert [parse_pdu(pull.recv())[1].tobytes() for _ in packets] == packets
        assert graph.wait(PATIENCE)
    assert sink.shortfall is None


def test_a_graph_that_is_abandoned_still_writes_what_has_come(tmp_path):
    sink = blocks.ByteSink(SMALL, tmp_path / "copy")
    graph = chain(blocks.ByteSource(SMALL, DATA, loop=True), Lose(lambda number: not 0 < number < 20), sink)
    with started(graph):
        eventually(lambda: sink.statistics()["good_frames"] == 19)
    sink._await_close()
    assert (tmp_path / "copy").read_bytes() == DATA[: 20 * CAPACITY].ljust(len(DATA), b"\0").replace(
        DATA[:CAPACITY], bytes(CAPACITY), 1
    )


def test_failed_and_cut_frames_that_were_made_up_for_leave_the_status_0(air, rng):
    heard = air.copy()
    heard[3:6, -SMALL.length :] = rng.normal(size=(3, SMALL.length))
    done = cli("decode", *SMALL_OPTIONS, input=heard[1:].tobytes()[:-2000])
    assert done.stdout == DATA
    assert "CRC failures 3, data bytes 1,024, repaired frames 4" in done.stderr
    assert "100% of the file received" in done.stderr


def test_repair_frames_are_suggested_only_where_there_were_none(air):
    bare = np.frombuffer(cli("encode", *SMALL_OPTIONS, input=DATA).stdout, "f4").reshape(-1, FRAME)
    for frames, suggested in [(bare, True), (air, False)]:
        done = cli("decode", *SMALL_OPTIONS, input=frames[10:].tobytes(), status=3)
        assert ("--repair 25%" in done.stderr) == suggested


def test_too_few_frames_give_status_3_and_a_file_with_its_holes(air, tmp_path):
    np.delete(air, [2, 3, 24, *range(26, 32)], 0).tofile(tmp_path / "air")
    done = cli(
        "decode", *SMALL_OPTIONS, "--in", tmp_path / "air", "--out", tmp_path / "copy", "--json", status=3
    )
    assert "needed 2 more frames, and lacks bytes 84-167, 1008-1023" in done.stderr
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


def test_until_whole_ends_a_broadcast_that_it_joins_late():
    options = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
    with subprocess.Popen([*COMMAND, "encode", *SMALL_OPTIONS, "--loop"], bufsize=0, **options) as encode:
        encode.stdin.write(DATA)
        encode.stdin.close()
        skipped = 0
        while skipped < 100 * 4 * FRAME:
            skipped += len(encode.stdout.read(100 * 4 * FRAME - skipped))
        done = cli("decode", *SMALL_OPTIONS, "--until-whole", stdin=encode.stdout)
        encode.kill()
    assert done.stdout == DATA
    assert "repaired frames 25" in done.stderr
    assert "abandoned" not in done.stderr
    decoded, good = re.search(r"Decoded (\d+) frames. Good frames (\d+)", done.stderr).groups()
    assert decoded == good


@pytest.mark.slow
def test_the_monitors_show_the_share_received_and_ctrl_c_names_the_holes(air, tmp_path):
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
