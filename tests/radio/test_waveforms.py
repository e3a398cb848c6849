"""The formats of `pilots` and `ofdm`, and what their receivers can follow."""

import numpy as np
import pytest

from sparc_stream import InputError, SparcCode, blocks, load_code, parse_channel
from sparc_stream.flowgraphs.link import link
from sparc_stream.formats.samples import SAMPLE_TYPES
from sparc_stream.io.base import Chunk
from sparc_stream.simulation.frames import random_symbols
from tests.support.helpers import SMALL, SMALL_OPTIONS, chain, cli, cli_json, figures
from tests.support.radios import ECHOES, air, hear, pieces, transmit, waveform_for
from tests.support.specifications.matrix_and_waveforms import specified_frame

CODE = SparcCode(512, 16, 0.5001)  # an odd length
SENT, ALL = random_symbols(CODE, 0, np.arange(5)), list(range(5))
AWGN, COMPLEX = parse_channel("awgn"), SAMPLE_TYPES["complex64"]
both = pytest.mark.parametrize("waveform", ["pilots", "ofdm"])
all_three = pytest.mark.parametrize("waveform", ["plain", "pilots", "ofdm"])


@both
@pytest.mark.parametrize(
    "code", [CODE, SparcCode(4, 4, 1), SparcCode(100, 8, 0.77, 5), SparcCode(500, 4, 0.08)], ids=str
)
def test_the_format_is_the_manuals(code, waveform):
    sent = random_symbols(code, 0, np.arange(1))
    frame, lead_in = specified_frame(code, code.encode(sent)[0], waveform)
    items = transmit(code, sent, waveform, amplitude=0.1, lead_in=300, tail=7)
    np.testing.assert_allclose(items, 0.1 * np.concatenate([lead_in, frame, np.zeros(7)]), atol=1e-6)


@pytest.mark.parametrize(("waveform", "share"), [("pilots", 0.88), ("ofdm", 0.65)])
def test_data_takes_its_share_of_any_frame_of_4000_complex_samples_or_more(waveform, share):
    starts = [4000, 6000, 12_000, 24_000]  # where the preamble may grow
    for pairs in [*(start + more for start in starts for more in range(0, 400, 23)), 4138, 6108, 300_000]:
        code = SparcCode(64, 4, 64 / pairs)
        assert pairs / waveform_for(waveform, code, COMPLEX).length >= share


@both
@pytest.mark.parametrize("amplitude", [None, 0.6])
def test_the_signal_stays_within_the_unit_circle_and_clipping_is_counted(waveform, amplitude, tmp_path):
    sink = blocks.SampleSink(CODE, tmp_path / "air", waveform=waveform, amplitude=amplitude, tail=0)
    chain(blocks.RandomSource(CODE, 50), blocks.Encoder(CODE), sink).run()
    items = np.fromfile(tmp_path / "air", "c8")
    assert np.abs(items).max() <= 1
    assert sink.statistics()["clipped_samples"] == pytest.approx(np.sum(np.abs(items) > 0.99999), rel=0.01)
    assert ("lower the amplitude" in sink.statistics()["warning"]) == bool(amplitude)
    if amplitude is None:
        assert np.std(items.view("f4")) == pytest.approx(0.2, rel=0.02)


@both
@pytest.mark.parametrize(("size", "gap"), [(3, 0), (5000, 0), (10**6, 0), (4000, 20_000)])
@pytest.mark.parametrize("sign", [1, -1])
def test_frames_are_found_and_the_impairments_measured(waveform, size, gap, sign):
    more = {"echoes": ECHOES, "clock_ppm": sign * 200} if waveform == "ofdm" else {}
    items = air(transmit(CODE, SENT, waveform, gap=gap), 15, frequency_offset=sign * 0.075, dc=3, **more)
    items = items.conj() * np.float32(1e-9) if sign < 0 else items * np.float32(1e9)
    heard = hear(CODE, SENT, pieces(items, size), waveform)
    assert (heard.good, heard.found, +heard.faults.counts) == (ALL, 5, {})
    assert heard.figures["mirrored"] == (sign < 0)
    assert heard.figures["frequency_offset"] == pytest.approx(sign * 0.075, abs=2e-5)
    assert heard.figures["snr_db"] == pytest.approx(15.9 if more else 15, abs=0.7)
    assert heard.figures["clock_error_ppm"] == (pytest.approx(sign * 200, abs=10) if more else None)


@pytest.mark.parametrize("size", [1, 999])
def test_a_mirrored_plain_signal_is_put_right(size):
    items = air(transmit(CODE, SENT[:2]), 15, 1)
    heard = hear(CODE, SENT, pieces((items.imag + 1j * items.real).astype("c8"), size))
    assert (heard.good, heard.figures["mirrored"]) == ([0, 1], True)


@both
@pytest.mark.parametrize(
    "code", [SparcCode(1, 2, 0.1), SparcCode(24, 16, 0.25), SparcCode(197, 4, 1)], ids=str
)
def test_the_shortest_frames_with_no_lead_in_or_tail(waveform, code):
    sent = np.unique(random_symbols(code, 0, np.arange(4)), axis=0)
    items = air(transmit(code, sent, waveform, lead_in=0, tail=0), 25, frequency_offset=0.01)
    assert hear(code, sent, items, waveform).good == list(range(len(sent)))


@both
def test_a_low_rate_is_found_in_deep_noise(waveform):
    code = SparcCode(256, 64, 0.05)
    sent = random_symbols(code, 0, np.arange(3))
    items = air(transmit(code, sent, waveform, gap=3000), -4, frequency_offset=-0.03)
    assert hear(code, sent, items, waveform).good == [0, 1, 2]


@both
def test_a_long_frame_survives_a_dropout_and_ofdm_keeps_its_clock_through_it(waveform):
    code = SparcCode(4096, 16, 0.1)
    sent = random_symbols(code, 0, np.arange(2))
    more = {"clock_ppm": 290, "echoes": ECHOES} if waveform == "ofdm" else {}  # 33 samples in a frame
    items = air(transmit(code, sent, waveform), 5, **more)
    items[30_000:50_000] = 0
    assert hear(code, sent, items, waveform).good == [0, 1]


@both
@pytest.mark.parametrize("before_the_noise", [True, False])
@pytest.mark.parametrize("shape", [np.sin, lambda angle: np.sign(np.sin(angle))])
def test_the_gain_may_swing_or_step_by_6_db_within_a_frame(waveform, before_the_noise, shape):
    items = transmit(CODE, SENT, waveform)
    gain = 1 + shape(np.arange(len(items)) / 500) / 3
    items = air(items * gain, 14) if before_the_noise else (air(items, 14) * gain).astype("c8")
    assert hear(CODE, SENT, items, waveform).good == ALL


@both
def test_phase_noise_and_moving_echoes_are_followed(waveform):
    code = SparcCode(1024, 16, 0.8)
    echoes = ECHOES if waveform == "ofdm" else [1]
    sent = random_symbols(code, 0, np.arange(5))
    items = air(transmit(code, sent, waveform), 25, phase_noise=0.005, doppler=6e-5, echoes=echoes)
    heard = hear(code, sent, items, waveform)
    assert heard.good == ALL
    assert heard.figures["snr_db"] > 18


@both
@pytest.mark.parametrize("tone", [0, 0.3])
def test_noise_silence_and_tones_give_no_frames(waveform, tone):
    items = air(tone * np.exp(0.3j * np.arange(400_000)) * (np.arange(400_000) % 5000 < 3000), 0, dc=1)
    items[5000:50_000] = 0
    heard = hear(CODE, SENT, items, waveform)
    assert (heard.found, heard.figures["snr_db"]) == (0, None)
    assert "no preamble" in heard.faults.latest


@both
def test_joining_or_losing_samples_costs_only_the_frames_touched(waveform, rng):
    items = air(transmit(CODE, SENT, waveform, lead_in=0), 15, frequency_offset=0.01)
    frame = (len(items) - 1024) // 5
    for first, size in [
        (0, 70),
        (0, 2000),
        (frame - 64, 64),
        *rng.integers([0, 1], [4 * frame, 2 * frame], (12, 2)),
    ]:
        good = hear(CODE, SENT, np.delete(items, slice(first, first + size)), waveform).good
        assert set(good) >= set(ALL) - set(range(first // frame, (first + size - 1) // frame + 1))
        assert len(set(good)) == len(good)


@both
@pytest.mark.parametrize("value", [np.nan, np.inf, 3e37, 0])
@pytest.mark.parametrize(
    ("part", "survives"),
    [(slice(None), False), (slice(5, 6), True), (slice(900, 960), True), (slice(300, None), False)],
)
def test_bad_samples_spoil_their_own_frame_at_most(waveform, value, part, survives, rng):
    items = air(transmit(CODE, SENT, waveform, lead_in=0, tail=0), 20).reshape(5, -1)
    items[2, part] = value * rng.standard_normal(items[2, part].shape)
    assert hear(CODE, SENT, items.ravel(), waveform).good == (ALL if survives else [0, 1, 3, 4])


@pytest.mark.parametrize(
    ("waveform", "framing"),
    [("plain", "aligned"), *((name, "preamble") for name in ("plain", "pilots", "ofdm"))],
)
def test_a_nearly_whole_frame_is_completed_with_erasures_once(waveform, framing):
    items = transmit(CODE, SENT, waveform, framing=framing, lead_in=0, tail=0)
    frame = len(items) // 5

    def outcome(*chunks):
        """The good frames, and the numbers that were found, completed and cut. None is a pause."""
        heard = hear(
            CODE,
            SENT,
            [None if part is None else Chunk(part, 0) for part in chunks],
            waveform,
            framing=framing,
        )
        return (
            heard.good,
            heard.found,
            heard.faults.counts["completed_frames"],
            heard.faults.counts["cut_frames"],
        )

    assert outcome(items[:-5]) == outcome(items[: -frame // 9]) == (ALL, 5, 1, 0)
    assert outcome(items[: frame - 5]) == ([0], 1, 1, 0)
    assert outcome(items[: -frame // 7]) == (ALL[:4], 4, 0, 1)
    assert outcome(items[: frame - 30], None, items[frame - 30 :]) == (ALL, 5, 1, 0)
    assert outcome(items[: frame - 600], None, items[frame - 600 :]) == (ALL, 5, 0, 0)


@all_three
def test_a_pause_costs_no_frame_that_needs_its_last_samples(waveform):
    code = SparcCode(512, 64, 1.45)
    sent = random_symbols(code, 0, np.arange(6))
    items = air(transmit(code, sent, waveform, amplitude=0.2, lead_in=0, tail=0), 15)
    parts = np.split(items, len(items) // 6 * np.arange(1, 7) - len(items) // 50)
    paused = hear(code, sent, [chunk for part in parts for chunk in (Chunk(part, 0), None)], waveform)
    assert paused.good == hear(code, sent, items, waveform).good == list(range(6))
    assert paused.faults.counts["completed_frames"] < 6


def test_a_pause_is_settled_by_the_graphs_own_decoder():
    """At this SNR the preset decodes with VAMP, and seldom with GAMP."""
    code = load_code("r1")
    sent = random_symbols(code, 0, np.arange(5))
    items = air(transmit(code, sent, "plain", amplitude=0.2, lead_in=0, tail=0), 6.05)
    parts = np.split(items, len(items) // 5 * np.arange(1, 6) - 2)
    chunks = [chunk for part in parts for chunk in (Chunk(part, 0), None)]
    by_vamp, by_gamp = (hear(code, sent, chunks, "plain", decoder=name) for name in ("vamp", "gamp"))
    assert by_vamp.faults.counts["completed_frames"] == 5 > by_gamp.faults.counts["completed_frames"]
    assert by_vamp.found == by_gamp.found == 5


def test_the_snr_of_plain_counts_the_rounding_that_its_preamble_escapes():
    heard = hear(CODE, SENT, transmit(CODE, SENT, kind="cs8"), kind="cs8")
    assert heard.figures["snr_db"] == pytest.approx(10 * np.log10(12 * 32**2), abs=0.01)


@both
@pytest.mark.parametrize("channel", ["bpsk", "llr", "bsc:0.01", "bec:0.1"])
def test_signs_travel_too(waveform, channel):
    items = air(transmit(CODE, SENT, waveform, signs=True), 22, frequency_offset=0.01)
    assert hear(CODE, SENT, items, waveform, channel=channel).good == ALL


@all_three
def test_a_frame_that_is_not_found_counts_as_wrong(waveform):
    channel = parse_channel("awgn:-6dB")
    graph, sink = link(
        SMALL, channel, blocks.GampDecoder(SMALL, channel, t_max=2), 30, waveform=waveform, dc=0
    )
    graph.run()
    assert (sink.score.frames, sink.score.frame_errors, sink.unmatched) == (30, 30, 0)
    assert figures(graph, "demodulator")["undetected_frames"] > 5


@pytest.mark.slow
def test_link_simulates_a_radio_the_same_way_on_any_transport():
    radio = ["--waveform", "ofdm", "--frequency-offset", -0.02, "--clock-ppm", 250]
    radio += ["--echoes", "1, 0,0.5j", "--dc", 0.5, "--bits", 8]
    setup = "link", *SMALL_OPTIONS, "-R", 1, "--channel", "awgn:9dB", "--frames", 150, *radio
    first, second = cli_json(*setup), cli_json(*setup, "--transport", "ipc", "--workers", 1)
    assert 0 < first["frame_errors"] == second["frame_errors"] < 100
    assert first["frames"] == 150
    assert first["receiver"]["snr_db"] == pytest.approx(9, abs=0.7)
    assert first["receiver"]["clock_error_ppm"] == pytest.approx(250, abs=40)


@pytest.mark.parametrize(
    "waveform",
    [pytest.param("plain", marks=pytest.mark.slow), pytest.param("pilots", marks=pytest.mark.slow), "ofdm"],
)
def test_the_blocks_make_and_read_the_stream_that_the_command_does(waveform, tmp_path):
    class Join(blocks.ArraySink):
        def work(self, frames):
            rows.extend(frames.data)

    data = bytes(range(200))
    rows = []
    levels = {"amplitude": 0.15, "lead_in": 33, "tail": 44}
    chain(
        blocks.ByteSource(SMALL, data),
        blocks.Encoder(SMALL),
        blocks.Modulator(SMALL, waveform, **levels),
        Join(),
    ).run()
    options = [part for name, value in levels.items() for part in (f"--{name.replace('_', '-')}", value)]
    stream = cli(
        "encode", *SMALL_OPTIONS, "--waveform", waveform, "--type", "cf32", *options, input=data
    ).stdout
    assert np.concatenate(rows).tobytes() == stream

    items, sink = np.frombuffer(stream, "c8"), blocks.ByteSink(SMALL)
    source = blocks.ArraySource(np.resize(np.append(items, np.zeros(100)), (len(items) // 100 + 1, 100)))
    receiver = (
        blocks.Demodulator(SMALL, AWGN, waveform),
        blocks.GampDecoder(SMALL, AWGN),
        blocks.HardDecision(),
    )
    chain(source, *receiver, sink).run()
    assert (sink.data, sink.shortfall) == (data, None)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: blocks.Modulator(SMALL, "qam"), "one of plain, pilots, ofdm"),
        (lambda: blocks.Modulator(SMALL, "ofdm", amplitude=2), "share of full scale"),
        (lambda: blocks.Modulator(SMALL, "ofdm", tail=-1), "tail must be from 0"),
        (lambda: blocks.SampleSink(SMALL, "x", waveform="ofdm", sample_type="int16"), "needs I and Q"),
        (
            lambda: blocks.SampleSink(SMALL, "x", waveform="pilots", framing="aligned"),
            "found by its preamble",
        ),
        (lambda: blocks.SampleSink(SMALL, "x", framing="aligned", tail=5), "taken for frames"),
        (lambda: blocks.SampleSink(SMALL, "x", sample_type="bits", amplitude=0.5), "no amplitude"),
        (lambda: blocks.SampleSource(SMALL, parse_channel("rayleigh"), "x"), "cannot measure fading"),
        (lambda: blocks.RadioSimulator(echoes=[0, 0]), "not all zero"),
        (lambda: blocks.RadioSimulator(frequency_offset=2000), "in cycles per sample"),
        (lambda: link(SMALL, parse_channel("bec:0.1"), None, 1, waveform="ofdm"), "awgn or bpsk"),
    ],
)
def test_impossible_settings_are_named(build, message):
    with pytest.raises(InputError, match=message):
        build()


@both
@pytest.mark.parametrize("snr_db", [None, 25, 40])
def test_a_burst_is_found_after_a_silence_of_any_length(waveform, snr_db):
    frames = transmit(CODE, SENT, waveform, lead_in=0, tail=0).reshape(len(SENT), -1)
    for gap in range(150, 450, 30):
        assert hear(CODE, SENT, air(np.pad(frames, [(0, 0), (0, gap)]).ravel(), snr_db), waveform).good == ALL


def test_echoes_past_the_limit_cost_snr_and_not_the_preamble():
    assert (
        hear(CODE, SENT, air(transmit(CODE, SENT, "ofdm"), 20, echoes=[1, *[0] * 27, 1]), "ofdm").good == ALL
    )


@both
@pytest.mark.parametrize(("snr_db", "sure", "cut"), [(-2.5, False, 0), (15, True, 1)])
def test_a_stream_that_ends_after_a_doubtful_preamble_has_lost_no_frame(waveform, snr_db, sure, cut):
    items = air(transmit(CODE, SENT[:1], waveform, lead_in=0)[:1000], snr_db)
    assert waveform_for(waveform, CODE, COMPLEX).search(items, 0, 100).estimate.sure == sure
    assert hear(CODE, SENT, items, waveform).faults.counts["cut_frames"] == cut


@both
def test_a_huge_dc_offset_leaves_the_noise_variances_as_they_were(waveform):
    clean, offset = (
        hear(CODE, SENT, air(transmit(CODE, SENT, waveform), 25, dc=dc), waveform) for dc in (0, 1000)
    )
    assert offset.good == ALL
    assert offset.figures["equivalent_noise_variance"] == pytest.approx(
        clean.figures["equivalent_noise_variance"], rel=0.1
    )
