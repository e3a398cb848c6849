"""A receiver that is told neither the code nor the waveform."""

import json

import numpy as np
import pytest

from sparc_stream import BlockError, InputError, SparcCode, blocks, load_code, parse_channel, save_code
from sparc_stream.codes.book import fingerprint
from sparc_stream.codes.file import preset_measurement, preset_names
from sparc_stream.io.base import Chunk
from sparc_stream.monitoring.board import Board
from sparc_stream.monitoring.metrics import exposition
from sparc_stream.monitoring.reporter import Reporter
from tests.support.helpers import SMALL, chain, cli, cli_json, free_address, running
from tests.support.radios import air, burst, codes_found, demodulated, pieces

R_PRESETS = [name for name in preset_names() if name.startswith("r")]
OTHER = SparcCode(128, 16, 0.5, seed=1)


def stream(code, waveform, data):
    if isinstance(code, str):
        code = load_code(code)
    sink = blocks.ArraySink()
    chain(blocks.ByteSource(code, data), blocks.Encoder(code), blocks.Modulator(code, waveform), sink).run()
    return sink.data.ravel()


@pytest.mark.parametrize("waveform", ["ofdm", "pilots"])
def test_every_r_preset_is_told_from_the_others_at_its_own_snr(waveform):
    expected, parts = [], []
    for seed, name in enumerate(R_PRESETS):
        snr_db = parse_channel(preset_measurement(name).channel).snr_db
        items = burst(load_code(name), waveform, 3)
        noise = np.random.default_rng(seed).standard_normal(2 * len(items)).view(complex)
        parts.append(items + 0.2 * 10 ** (-snr_db / 20) * noise)
        expected += [fingerprint(load_code(name))] * 3
    assert codes_found(air(np.concatenate(parts), frequency_offset=0.03))[0] == expected


@pytest.mark.parametrize("waveform", ["ofdm", "pilots"])
def test_a_short_preamble_is_not_taken_for_a_long_one_wherever_the_rows_end(waveform):
    code = load_code("r1-short")
    items = np.tile(burst(code, waveform, 1), 3)
    for size in range(100, 2100, 150):
        assert codes_found(pieces(items, size))[0] == [fingerprint(code)] * 3


@pytest.mark.parametrize("waveform", ["plain", "pilots", "ofdm"])
def test_short_frames_are_found_after_an_unknown_one_at_the_end_of_a_stream(waveform):
    code, bare = load_code("r2.5-short"), {"lead_in": 0, "tail": 0}
    items = np.append(burst(SparcCode(32, 16, 1.5), waveform, 1, **bare), burst(code, waveform, 2, **bare))
    found, demodulator = codes_found(items)
    assert found == [fingerprint(code)] * 2
    assert demodulator.shortfall == "frames were of no known code (1)"


@pytest.mark.parametrize("first", R_PRESETS[::2])
def test_a_plain_frame_is_measured_with_its_own_preamble(first):
    codes = []
    for name in R_PRESETS:
        if "short" in name:
            codes += [load_code(first), load_code(name)]
    items = np.concatenate([burst(code, "plain", 1, kind="float32") for code in codes])
    batches, _ = demodulated(None, items, None, "float32")
    assert np.concatenate([batch.meta["snr_db"] for batch in batches]).min() > 60


@pytest.mark.parametrize("size", [61, 5000, 10**6])
@pytest.mark.parametrize(
    ("waveform", "kind"),
    [("ofdm", "complex64"), ("pilots", "cs8"), ("plain", "complex64"), ("plain", "float32")],
)
def test_the_code_may_change_from_one_frame_to_the_next(waveform, kind, size):
    codes = [load_code(name) for name in ("r1-short", "r0.5", "r2.5-short", "bec-0.1-short", "r2.5-short")]
    items = np.concatenate([burst(code, waveform, 1, kind=kind, lead_in=0, tail=0) for code in codes])
    found, demodulator = codes_found(pieces(items, size), kind=kind)
    assert found == [fingerprint(code) for code in codes]
    assert demodulator.shortfall is None
    assert demodulator.statistics()["frames_by_code"] == {
        "r1-short": 1,
        "r0.5": 1,
        "r2.5-short": 2,
        "bec-0.1-short": 1,
    }


@pytest.mark.parametrize("waveform", ["ofdm", "pilots", "plain"])
@pytest.mark.parametrize("stall", [0.1, 0.3, 0.6])
def test_a_stall_early_in_a_frame_does_not_settle_its_code(waveform, stall):
    code = load_code("r2.5")
    items = burst(code, waveform, 1, lead_in=0, tail=0)
    cut = int(stall * len(items))
    assert codes_found([Chunk(items[:cut], 0), None, Chunk(items[cut:], cut)])[0] == [fingerprint(code)]


@pytest.mark.parametrize("waveform", ["ofdm", "pilots"])
def test_an_unknown_codes_frames_go_to_no_stream_and_are_counted(waveform):
    known = load_code("r1-short")
    others = [burst(SparcCode(342, 8, 1, seed), waveform, 1, lead_in=0, tail=0) for seed in range(40)]
    ours = burst(known, waveform, lead_in=0, tail=0)
    found, demodulator = codes_found(air(np.concatenate([ours, *others, ours, others[0]]), 12))
    assert found == [fingerprint(known)] * 4
    assert demodulator.shortfall == "frames were of no known code (41)"
    assert "give --code" in demodulator.statistics()["warning"]


def test_a_list_of_codes_is_listened_for_beside_the_presets():
    codes = [OTHER, load_code("r2"), SMALL]
    items = np.concatenate([burst(code, "ofdm", 1) for code in codes])
    assert codes_found(items, [SMALL, OTHER])[0] == [fingerprint(code) for code in codes]


def test_noise_alone_gives_no_frame_and_no_loss(rng):
    found, demodulator = codes_found(rng.standard_normal(2**21, np.float32), kind="float32")
    assert (found, demodulator.shortfall) == ([], None)


def test_a_frame_of_a_code_that_the_decoder_was_not_given_is_named():
    source = blocks.ArraySource([stream(SMALL, "ofdm", b"x")])
    with pytest.raises(BlockError, match="the same list of codes as the demodulator"):
        chain(source, blocks.Demodulator([SMALL]), blocks.Decoder(), blocks.ByteSink()).run()
    with pytest.raises(InputError, match="does not show its code"):
        blocks.Demodulator(framing="aligned")


@pytest.mark.parametrize("options", [[], ["--code", "r1"], ["--code", "r0.5-short", "--waveform", "pilots"]])
@pytest.mark.slow
def test_a_bare_pipe_needs_no_options(options):
    assert cli("decode", input=cli("encode", *options, input=b"hello").stdout).stdout == b"hello"


@pytest.mark.slow
def test_the_summary_names_each_code_in_any_waveform(tmp_path):
    save_code(SMALL, tmp_path / "mine.toml")
    parts = [("r1", "ofdm", b"a" * 1500), (SMALL, "pilots", b"b" * 60), ("r2-short", "ofdm", b"c")]
    np.concatenate([stream(*part) for part in parts]).tofile(tmp_path / "air")
    words = "decode", "--in", tmp_path / "air", "--code", tmp_path / "mine.toml", "--code", "r1"
    done = cli(*words)
    assert done.stdout == b"".join(data for _, _, data in parts)
    assert "code r2-short on ofdm (in all, 2 of r1 and 2 of mine.toml and 1 of r2-short)" in done.stderr
    report = cli_json(*words, "--soft", "--out", tmp_path / "llrs")
    assert np.packbits(np.fromfile(tmp_path / "llrs", "f4") > 0).tobytes() == done.stdout
    assert (report["code"], report["frames"], report["complete"]) == ("r2-short", 5, True)


def test_the_monitors_name_the_code_and_count_each_frame_at_its_own_size():
    items = np.concatenate([stream("r1", "ofdm", bytes(1500)), stream("r2-short", "ofdm", bytes(300))])
    graph = chain(
        blocks.ArraySource([items]), blocks.Demodulator(), blocks.Decoder(workers=2), blocks.ByteSink()
    )
    graph.run()
    board = Board()
    [message] = Reporter(graph, "link", 1e6).messages()
    board.accept("", json.dumps(message).encode())
    bits = 2 * 8193 + 3 * 1024
    assert graph.named_blocks["decoder"].statistics()["scores"]["blind"]["bits"] == bits
    assert message["info_bits_per_second"] * message["seconds"] == pytest.approx(bits)
    assert (message["code_name"], message["code"]) == ("r2-short", str(load_code("r2-short")))
    assert board.links()[0]["figures"][0].startswith("code r2-short on ofdm")
    assert b'sparc_code_frames_total{code="r1",link="link"} 2.0' in exposition(board)


@pytest.mark.slow
def test_a_pattern_is_scored_in_whichever_code_it_comes():
    sent = [
        cli("encode", "--code", name, "--pattern", 1, "--frames", 3).stdout for name in ("r1", "r1-short")
    ]
    report = cli_json("decode", "--pattern", 1, input=b"".join(sent))
    assert (report["frames"], report["frame_errors"]) == (6, 0)


@pytest.mark.slow
def test_workers_elsewhere_decode_whichever_code_comes(tmp_path):
    address, data = free_address(), bytes(range(256)) * 8
    np.concatenate([stream(name, "ofdm", data) for name in ("r2", "r1-short", "r2.5")]).tofile(
        tmp_path / "air"
    )
    with running("worker", address):
        done = cli("decode", "--in", tmp_path / "air", "--workers", 0, "--listen", address)
    assert done.stdout == 3 * data


@pytest.mark.parametrize("place", [0, 1, 2])
def test_plain_frames_of_an_unknown_code_are_counted_among_known_ones(place):
    parts = [burst(load_code("r1-short"), "ofdm")] * 2
    parts.insert(place, burst(OTHER, "plain", 3, kind="complex64", amplitude=0.2, tail=20_000))
    found, demodulator = codes_found(air(np.concatenate(parts), 15))
    assert len(found) == 4
    assert demodulator.shortfall == "frames were of no known code (3)"


def test_a_sink_that_is_given_one_code_refuses_frames_of_another_size():
    source = blocks.ArraySource([stream("r2-short", "ofdm", b"hello")])
    with pytest.raises(BlockError, match="the same codes as the demodulator"):
        chain(source, blocks.Demodulator(), blocks.Decoder(), blocks.ByteSink(load_code("r1"))).run()
