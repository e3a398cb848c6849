"""The blocks for GNU Radio Companion, in flowgraphs that run under GNU Radio's own Python."""

import json
import os
import re
import socket
import subprocess
from types import SimpleNamespace

import numpy as np
import pytest

from sparc_stream.codes.file import preset_names
from sparc_stream.companion.folder import user_folder
from sparc_stream.delivery.sending import live_input
from sparc_stream.delivery.sending.live_input import Run, in_short_bursts
from tests.support.gnuradio import SCRIPTS
from tests.support.gnuradio.__init__ import EXAMPLES, PYTHON, installed
from tests.support.helpers import PATIENCE, cli, eventually, needs, running

PRELUDE = """
import os, signal
import numpy as np, pmt
from gnuradio import blocks, channels, gr, pdu
import sparc_stream_companion as sparc
from companion import *
top = gr.top_block()
"""
WINDOW = 20  # datagrams under way, which the sockets' buffers can hold


@pytest.fixture
def home(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("HOME", str(tmp_path))
    for name in ("XDG_STATE_HOME", "GRC_HIER_PATH", "GR_STATE_PATH", "GRC_BLOCKS_PATH"):
        monkeypatch.delenv(name, raising=False)
    return tmp_path


@pytest.fixture
def gnuradio(home):
    needs(installed(), f"GNU Radio for {PYTHON}: apt install gnuradio, or set GNURADIO_PYTHON")


@pytest.fixture
def flowgraph(gnuradio, home):
    """Runs a script, and gives what it has passed to `answer`, with its `stderr`."""
    cli("companion", "--folder", home)

    def run(script, status=0, **variables):
        environment = os.environ | {"PYTHONPATH": str(SCRIPTS)} | variables
        done = subprocess.run(
            [PYTHON, "-c", PRELUDE + script], env=environment, capture_output=True, text=True, timeout=110
        )
        assert done.returncode == status, done.stderr
        answer = home / "answer.json"
        return SimpleNamespace(
            **json.loads(answer.read_text()) if answer.exists() else {}, stderr=done.stderr
        )

    return run


@pytest.fixture
def example(gnuradio):
    """Compiles an example, with the blocks installed where Companion looks."""
    cli("companion")

    def compiled(name):
        subprocess.run(["grcc", "-o", ".", EXAMPLES / f"companion_{name}.grc"], check=True)
        return [PYTHON, f"sparc_{name}.py"]

    return compiled


def burst_lengths(tags, samples):
    """Checks that the tags describe bursts that lie end to end and cover so many samples."""
    lengths = [value for _, key, value in tags if key == "packet_len"]
    edges = np.cumsum([0, *lengths]).tolist()
    places = {name: [offset for offset, key, _ in tags if key == name] for _, name, _ in tags}
    assert places == {"packet_len": edges[:-1], "tx_sob": edges[:-1], "tx_eob": [k - 1 for k in edges[1:]]}
    assert edges[-1] == samples
    return lengths


def test_a_burst_ends_when_it_is_full_or_its_input_is_quiet():
    runs = [Run([1, 2], False), Run([], True), Run([3, 4, 5, 6, 7], True), Run([8], False)]
    bursts = [Run([1, 2], False), Run([3], True), Run([4, 5, 6], True), Run([7], True), Run([8], False)]
    assert list(in_short_bursts(runs, 3)) == bursts


def test_a_burst_ends_when_it_has_waited_for_its_input_but_not_for_its_reader(monkeypatch):
    clock = SimpleNamespace(now=0.0)
    monkeypatch.setattr(live_input, "time", SimpleNamespace(monotonic=lambda: clock.now))

    def trickle():
        for number in range(6):
            clock.now += 0.3
            yield Run([number], False)

    ends = []
    for run in in_short_bursts(trickle(), 100):
        clock.now += 10
        ends.append(run.then_quiet)
    assert ends == [False, False, True, False, False, True]


@pytest.mark.parametrize("variable", ["GRC_HIER_PATH", "GR_STATE_PATH"])
def test_with_no_companion_to_ask_the_folder_follows_the_environment(home, monkeypatch, variable):
    monkeypatch.setenv("PATH", str(home))
    assert user_folder() == home / ".grc_gnuradio"
    (home / ".local/state/gnuradio").mkdir(parents=True)
    assert user_folder() == home / ".local/state/gnuradio"
    monkeypatch.setenv(variable, str(home / "mine"))
    assert user_folder() == home / "mine"


def test_the_companion_that_is_installed_decides_the_folder(gnuradio, home, monkeypatch):
    (home / ".local/state/gnuradio").mkdir(parents=True)  # which only some versions read
    for variable in ("GR_STATE_PATH", "GRC_HIER_PATH"):
        monkeypatch.setenv(variable, str(home / variable))
        cli("companion")
        subprocess.run(["grcc", "-o", ".", EXAMPLES / "companion_udp.grc"], check=True)
    assert (home / "GRC_HIER_PATH/sparc_encoder.block.yml").exists()


def test_installing_replaces_an_earlier_release_and_lists_the_presets(home):
    (home / "sparc_stream_companion.py").write_text("raise SystemExit")
    cli("companion", "--folder", home)
    assert not (home / "sparc_stream_companion.py").exists()
    code, *_ = json.loads((home / "sparc_pdu_decoder.block.yml").read_text())["parameters"]
    assert sorted(code["options"]) == sorted(["any", *preset_names()])


@pytest.mark.slow
def test_the_example_carries_a_file_and_fails_on_a_mistyped_code(example, home, rng):
    command = example("link")
    (home / "message.txt").write_bytes(data := rng.bytes(30_000))
    subprocess.run(command, check=True, timeout=100)
    assert (home / "copy.txt").read_bytes() == data
    done = subprocess.run([*command, "--code", "r9"], capture_output=True, text=True, timeout=100)
    assert done.returncode == 1
    assert "cannot start: there is no code file r9" in done.stderr.splitlines()[-1]


@pytest.mark.slow
def test_the_example_carries_1000_udp_datagrams_intact_and_in_order(example, rng):
    sizes = [1, 1500, *rng.integers(1, 1501, 998)]
    datagrams = [rng.bytes(size) for size in sizes]
    with socket.socket(type=socket.SOCK_DGRAM) as spare:
        spare.bind(("127.0.0.1", 0))
        entrance = spare.getsockname()
    with socket.socket(type=socket.SOCK_DGRAM) as ours:
        ours.bind(("127.0.0.1", 0))
        ours.settimeout(0.2)

        def echoes():
            ours.sendto(b"hello", entrance)
            try:
                return ours.recv(2000)
            except TimeoutError:
                return None

        with running("--in-port", entrance[1], "--out-port", ours.getsockname()[1], command=example("udp")):
            eventually(echoes)
            ours.settimeout(PATIENCE)
            ours.sendto(b"begin", entrance)
            while ours.recv(2000) != b"begin":
                pass
            received = []
            for count, datagram in enumerate(datagrams):
                ours.sendto(datagram, entrance)
                if count >= WINDOW:
                    received.append(ours.recv(2000))
            received += [ours.recv(2000) for _ in range(WINDOW)]
            ours.sendto(longest := rng.bytes(65_507), entrance)
            assert ours.recv(2**16) == longest
    assert received == datagrams


@pytest.mark.slow
def test_the_example_shows_the_status_in_stock_widgets(example, flowgraph):
    example("status")
    script = """
from PyQt5 import Qt
import sparc_status
application = Qt.QApplication([])
window = sparc_status.sparc_status()
boxes = window._show_snr_win, window._show_missing_win
snr, missing = (box.findChildren(Qt.QLineEdit)[-1] for box in boxes)
shown = []

def look():
    if not shown and snr.text() not in ("", "nan"):
        shown.append([float(snr.text()), missing.text(), bool(window.show_lost.numberControl.curState)])
        window.set_snr_db(4)
    if shown and window.show_lost.numberControl.curState:
        window.set_snr_db(12)
    if missing.text() not in ("", "0"):
        application.quit()

timer = Qt.QTimer(timeout=look)
timer.start(20)
window.start()
application.exec_()
window.stop()
window.wait()
answer(shown=shown)
"""
    [[snr_db, missing, lost]] = flowgraph(script, QT_QPA_PLATFORM="offscreen").shown
    assert (snr_db, missing, lost) == (pytest.approx(12, abs=1), "0", False)


@pytest.mark.slow
@pytest.mark.parametrize("rates", ["sample_rate=1e5", "sample_rate=8e6, signal_rate=1e5, carrier=1e6"])
def test_each_packet_is_a_tagged_burst_and_comes_out_whole_with_its_measurements(flowgraph, rates):
    done = flowgraph(f"""
rates = dict({rates})
encoder, decoder = sparc.PduEncoder("r1", "ofdm", **rates), sparc.PduDecoder("r1", "ofdm", **rates)
noise = 0.2 * (2 * rates["sample_rate"] / 0.81e5) ** 0.5 * 10 ** (-15 / 20)
air, sent = channels.channel_model(noise, 300 / rates["sample_rate"], noise_seed=1), blocks.vector_sink_c()
top.connect(encoder, air, decoder)
top.connect(encoder, sent)
inbox = Inbox(top, decoder, "pdus")
top.start()
for size in (100, 0, 3000):
    post(encoder, [size % 256] * size)
inbox.until(lambda: len(inbox.packets) == 3)
top.stop()
top.wait()
answer(packets=inbox.packets, metadata=inbox.metadata, tags=tags_of(sent), samples=len(sent.data()))
""")
    assert done.packets == [[100] * 100, [], [184] * 3000]
    for metadata in done.metadata:
        assert metadata["snr_db"] == pytest.approx(15, abs=1)
        assert metadata["frequency_offset_hz"] == pytest.approx(300, abs=3)
        assert metadata["frequency_offset"] == pytest.approx(0.003, abs=3e-5)
    lengths = [value for _, key, value in done.tags if key == "packet_len"]
    assert len(lengths) == 3
    whole = [tag for tag in done.tags if tag[0] < sum(lengths[:2])]  # the stop may cut the last tail short
    burst_lengths(whole, sum(lengths[:2]))


@pytest.mark.slow
def test_a_finite_source_of_packets_ends_the_flowgraph_and_a_damaged_packet_is_left_out(flowgraph):
    done = flowgraph(
        """
data = [k // 2000 for k in range(6000)]
packets = pdu.tagged_stream_to_pdu(gr.types.byte_t, "packet_len")
top.connect(blocks.vector_source_b(data), blocks.stream_to_tagged_stream(1, 1, 2000, "packet_len"), packets)
encoder, decoder, fade = sparc.PduEncoder(), sparc.PduDecoder(), blocks.multiply_cc()
top.msg_connect(packets, "pdus", encoder, "pdus")
top.connect(encoder, fade, decoder)
top.connect(blocks.vector_source_c([1] * 24000 + [0] * 3000 + [1] * 10**5), (fade, 1))
inbox, status = Inbox(top, decoder, "pdus"), Inbox(top, decoder, "status")
top.run()
answer(packets=inbox.packets, status=status.metadata[-1])
""",
        status=3,
    )
    assert done.packets == [[0] * 2000, [2] * 2000]
    assert (done.status["data_bytes"], done.status["missing_frames"]) == (4000, 1)
    assert done.status["lost_data"] is True


@pytest.mark.slow
def test_messages_that_cannot_be_sent_are_counted(flowgraph):
    done = flowgraph("""
encoder = sparc.PduEncoder()
top.connect(encoder, blocks.null_sink(8))
status = Inbox(top, encoder, "status")
top.start()
for message in pmt.intern("text"), pmt.cons(pmt.PMT_NIL, pmt.init_f32vector(1, [1.0])):
    encoder.to_basic_block()._post(pmt.intern("pdus"), message)
post(encoder, b"fine")
status.until_latest("data_bytes", 4)
top.stop()
top.wait()
answer(status=status.metadata[-1])
""")
    assert (done.status["dropped_packets"], done.status["lost_data"]) == (2, True)
    assert done.stderr.count("not a PDU of bytes") == 1


@pytest.mark.slow
def test_the_stream_encoder_gives_the_commands_samples_in_bursts_of_bounded_length(flowgraph, home, rng):
    (home / "short").write_bytes(rng.bytes(50_000))
    (home / "long").write_bytes(rng.bytes(600_000))
    done = flowgraph("""
sinks = [blocks.vector_sink_c() for _ in range(4)]
top.connect(blocks.file_source(1, "short"), sparc.Encoder("r1", "ofdm", "awgn", ""), sinks[0])
top.connect(blocks.file_source(1, "short"), sparc.Encoder(length_tag=""), sinks[1])
top.connect(blocks.file_source(1, "long"), sparc.Encoder(), sinks[2])
top.connect(blocks.file_source(1, "short"), sparc.Encoder(sample_rate=2, signal_rate=1), sinks[3])
top.run()
for number, sink in enumerate(sinks):
    np.array(sink.data(), np.complex64).tofile(f"{number}.cf32")
answer(tags=[tags_of(sink) for sink in sinks])
""")
    expected = cli("encode", "--code", "r1", "--waveform", "ofdm", "--in", "short").stdout
    assert (home / "0.cf32").read_bytes() == (home / "1.cf32").read_bytes() == expected
    assert burst_lengths(done.tags[0], len(expected) // 8) == [len(expected) // 8]
    assert done.tags[1] == []
    assert len(burst_lengths(done.tags[3], (home / "3.cf32").stat().st_size // 8)) == 1
    first, _ = burst_lengths(done.tags[2], (home / "2.cf32").stat().st_size // 8)
    assert first == pytest.approx(2**21, rel=0.01)
    assert cli("decode", "--in", "2.cf32").stdout == (home / "long").read_bytes()


@pytest.mark.slow
def test_locks_lose_none_of_what_the_encoder_has_read_ahead(flowgraph):
    done = flowgraph("""
data = np.arange(75_000, dtype="<u4").tobytes()
encoder, decoder, sink = sparc.Encoder(), sparc.Decoder(sets_exit_status=False), Collector()
top.connect(blocks.vector_source_b(list(data)), encoder, blocks.throttle(8, 6e5), decoder, sink)
top.start()
for size in (10_000, 40_000):
    sink.until(lambda: len(sink.data) >= size)
    top.lock()
    top.unlock()
top.wait()
answer(lost=len(data) - len(sink.data), ends_well=sink.data.endswith(data[-100_000:]))
""")
    assert done.ends_well
    assert 0 <= done.lost < 2**16  # what a stock block loses at one lock


@pytest.mark.slow
def test_repair_frames_make_up_for_the_samples_that_gnu_radio_discards_at_a_lock(flowgraph):
    done = flowgraph("""
data = np.arange(10_000, dtype="<u4").tobytes()
encoder, gate, decoder = sparc.Encoder(repair=0.25, peak="auto"), Gate(32_000), sparc.Decoder()
top.connect(blocks.vector_source_b(list(data)), encoder, gate, decoder, sink := Collector())
status = Inbox(top, decoder, "status")
top.start()
sink.until(lambda: len(sink.data) == 5 * 1002)  # the frames that the gate has passed
top.lock()
gate.limit = 10**9
top.unlock()
top.wait()
answer(whole=sink.data == data, status=status.metadata)
""")
    assert done.whole
    assert done.status[-1]["data_bytes"] == 40_000
    assert not any(each["lost_data"] for each in done.status)


@pytest.mark.slow
def test_the_decoder_counts_only_what_has_reached_the_flowgraph(flowgraph):
    done = flowgraph("""
decoder = sparc.Decoder()
top.connect(blocks.vector_source_b([1] * 10**6), sparc.Encoder(), decoder)
top.connect(decoder, blocks.head(1, 10), blocks.null_sink(1))
top.run()
""")
    [delivered] = re.findall(r"([\d,]+) bytes reached the flowgraph", done.stderr)
    assert 10 <= int(delivered.replace(",", "")) <= 10 + 2**16  # those taken, and one buffer


@pytest.mark.slow
def test_a_flowgraph_can_be_run_again_and_its_blocks_need_no_variables_or_short_tmpdir(flowgraph, home):
    (scratch := home / ("x" * 100)).mkdir()
    script = """
import gc
source, sink = blocks.vector_source_b([7] * 3000), blocks.vector_sink_f()
settings = "", "pilots", "bpsk", "-R 0.25"
top.connect(source, sparc.Encoder(*settings), sparc.Decoder(*settings, True), sink)
gc.collect()
top.run()
source.rewind()
top.run()
answer(data=np.packbits(np.array(sink.data()) > 0).tolist())
"""
    assert flowgraph(script, TMPDIR=str(scratch)).data == [7] * 6000
    assert not list(scratch.iterdir())


@pytest.mark.slow
def test_a_child_that_dies_ends_and_fails_the_flowgraph(flowgraph):
    done = flowgraph(
        """
encoder, sink = sparc.Encoder(), Collector()
top.connect(blocks.null_source(1), encoder, sparc.Decoder(), sink)
status = Inbox(top, encoder, "status")
top.start()
sink.until(lambda: sink.data)
encoder._bridge._child._process.kill()
top.wait()
answer(status=status.metadata[-1])
""",
        status=1,
    )
    assert done.status["lost_data"] is True
    assert "SPARC Encoder: was killed by signal 9" in done.stderr


@pytest.mark.slow
def test_a_wrong_setting_raises_an_error_that_names_it(flowgraph):
    done = flowgraph("""
causes = []
for settings in dict(options="--bogus"), dict(waveform="any"), dict(repair=25), dict(options="--out x"):
    try:
        sparc.Encoder(**settings)
    except (RuntimeError, ValueError) as error:
        causes.append(str(error))
answer(causes=causes)
""")
    for cause, words in zip(done.causes, ["--bogus", "got 'any'", "try 0.25", "take --out"], strict=True):
        assert words in cause


@pytest.mark.slow
def test_of_many_blocks_that_were_dropped_only_the_oldest_are_closed(flowgraph):
    done = flowgraph("""
held = sparc.Encoder("", "plain")
dropped = [sparc.Encoder("", "plain")._bridge for _ in range(8)]
answer(ended=[bridge._child.ended for bridge in (held._bridge, *dropped)])
""")
    assert done.ended == [False, True] + [False] * 7


@pytest.mark.slow
def test_a_flowgraph_ends_though_its_messages_cannot_be_written(example, home, rng):
    (home / "message.txt").write_bytes(data := rng.bytes(5000))
    with open("/dev/full", "w") as full:
        subprocess.run(example("link"), stderr=full, timeout=PATIENCE)
    assert (home / "copy.txt").read_bytes() == data


@pytest.mark.slow
def test_the_children_end_with_a_killed_flowgraph(example, home):
    (home / "long").write_bytes(b"x" * 2**24)
    with running("--source", "long", "--sink", "/dev/stdout", command=example("link")) as flowgraph:
        assert flowgraph.stdout.read(1) == "x"
        flowgraph.kill()
        flowgraph.communicate(timeout=60)  # they share its standard output, which ends when the last one has
