"""The four Companion blocks, in flowgraphs that run under GNU Radio's own Python."""

import re

import numpy as np
import pytest

from tests.support.helpers import cli


def burst_lengths(tags, samples):
    """Return the tagged bursts' lengths, after checking that they lie end to end and total `samples`."""
    lengths = [value for _, key, value in tags if key == "packet_len"]
    edges = np.cumsum([0, *lengths]).tolist()
    places = {name: [offset for offset, key, _ in tags if key == name] for _, name, _ in tags}
    assert places == {"packet_len": edges[:-1], "tx_sob": edges[:-1], "tx_eob": [k - 1 for k in edges[1:]]}
    assert edges[-1] == samples
    return lengths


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
    scratch = home / ("x" * 100)  # too long for the path of a socket
    scratch.mkdir()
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
encoder._bridge.child.process.kill()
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
answer(ended=[bridge.child.ended for bridge in (held._bridge, *dropped)])
""")
    assert done.ended == [False, True] + [False] * 7
