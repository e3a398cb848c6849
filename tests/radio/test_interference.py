"""Other people's signals are removed, and never pass for our frames."""

import numpy as np
import pytest

from sparc_stream import Frames, blocks, load_code
from sparc_stream.kernels.receiver.interference.spectra import BINS
from sparc_stream.radio.waveforms.ofdm import Ofdm
from sparc_stream.simulation.frames import random_symbols
from tests.support.helpers import cli, cli_json
from tests.support.radios import ECHOES, air, hear, pieces, through, transmit

R1 = load_code("r1")
SENT = random_symbols(R1, 0, np.arange(20))
THREE_CARRIERS = ["carrier:20dB", "carrier:20dB,at=-0.3", "carrier:20dB,at=0.27"]
both = pytest.mark.parametrize("waveform", ["ofdm", "pilots"])


def heard_with(interferers, waveform, sent=SENT, code=R1, snr_db=12, **options):
    in_band = 0.9 if waveform == "ofdm" else 0
    items = np.pad(transmit(code, sent, waveform), 3000)
    items = air(items, snr_db - in_band, frequency_offset=0.0065, interferers=interferers)
    return hear(code, sent, items, waveform, decoder="vamp", **options)


def filtered(samples, row, *arguments):
    """The filter's output as one array, and the block."""
    block = blocks.InterferenceFilter(*arguments)
    rows = [Frames(chunk.items[None], [0]) for chunk in pieces(samples, row)]
    return np.concatenate([each.data[0] for each in through([block], rows, "finish")]), block


def fsk_packets(rng):
    """Those of a meter, which start with 0101..."""
    parts = []
    for samples_per_bit, deviation in [(40, 0.0125), (16, 0.03), (32, 0.02), (8, 0.06)] * 5:
        bits = np.append(np.tile([-1, 1], 24), rng.choice([-1, 1], 200))
        frequency = deviation * np.repeat(bits, samples_per_bit) + rng.uniform(-0.025, 0.025)
        parts += [np.zeros(8000), 0.3 * np.exp(2j * np.pi * np.cumsum(frequency))]
    return air(np.concatenate([*parts, np.zeros(20_000)]), 15)


@pytest.mark.parametrize("frequency", [-0.5, -0.2173, 0.01, 0.499])
def test_a_notch_takes_the_carrier_and_says_where_it_was(frequency):
    noise = air(np.zeros(20_000), 0)
    carrier = 3 * np.exp(2j * np.pi * frequency * np.arange(len(noise)))
    [row] = blocks.InterferenceFilter().work(Frames([noise + carrier], [0]))
    taken = (noise[: row.data.size] - row.data[0])[BINS:]
    assert np.var(taken) / np.var(noise) < 0.04
    first, stop, low, high = row.meta["notches"][0].T
    assert np.array_equal(np.unique(first)[1:], np.unique(stop)[:-1])
    assert np.abs(((low + high) / 2 - frequency + 0.5) % 1 - 0.5).max() < 0.015


@both
@pytest.mark.parametrize(
    "interferers",
    [
        ["carrier:-5dB"],
        ["carrier:20dB"],
        ["carrier:20dB,at=0.002"],
        ["fm:10dB"],
        ["fm:0dB,width=0.05"],
        ["keyed:10dB"],
        THREE_CARRIERS,
        ["fm:20dB,at=0.46"],
    ],
    ids=" ".join,
)
def test_every_frame_arrives_beside_narrow_signals(waveform, interferers):
    assert len(heard_with(interferers, waveform).good) == len(SENT)


def test_without_the_filter_a_weak_carrier_stops_them_all():
    assert heard_with(["carrier:-3dB"], "ofdm", filtered=False).good == []


@both
@pytest.mark.parametrize("level", [10, 16, 30])
def test_nearly_every_frame_arrives_under_pulses_that_hit_every_part_of_it(waveform, level):
    sent = random_symbols(R1, 0, np.arange(60))
    heard = heard_with([f"pulses:{level}dB,period=2003"], waveform, sent)
    assert len(heard.good) >= 0.9 * len(sent)
    assert heard.faults.counts["bad_samples"] == heard.faults.counts["unknown_frames"] == 0


@pytest.mark.parametrize("mirror", [np.asarray, np.conj])
@pytest.mark.parametrize("as_floats", [False, True])
def test_the_decoder_is_told_which_cells_were_notched(mirror, as_floats):
    """Untold, the notches would count as noise 14 dB down, and r2.5 needs 17."""
    code = load_code("r2.5")
    sent = random_symbols(code, 0, np.arange(12))
    items = mirror(air(transmit(code, sent, "ofdm"), 20, frequency_offset=0.03, interferers=THREE_CARRIERS))
    stream = (items.view("f4"), None, "float32") if as_floats else (items, "ofdm")
    heard = hear(code, sent, *stream, decoder="vamp")
    assert len(heard.good) == len(sent)
    assert 19 < heard.figures["snr_db"] < 21
    assert 1 < heard.figures["snr_db"] - heard.figures["margin_db"] - 16.8 < 4


@both
@pytest.mark.parametrize("name", ["r0.5", "r2.5-short"])
@pytest.mark.parametrize("impairments", [{}, {"echoes": ECHOES}, {"dc": 3}], ids=["flat", "echoes", "dc"])
def test_our_own_signal_passes_unchanged(waveform, name, impairments):
    code = load_code(name)
    sent = random_symbols(code, 0, np.arange(6))
    items = air(transmit(code, sent, waveform, gap=700, lead_in=0), 30, **impairments)
    assert np.array_equal(filtered(items, 5000)[0], items)


def test_a_clean_row_is_not_held_back(rng):
    block = blocks.InterferenceFilter()
    for size in (1000, 333, 7):
        [row] = block.work(Frames(rng.standard_normal((1, 2 * size)).view(complex), [0]))
        assert row.data.shape == (1, size)


@pytest.mark.parametrize("row", [1, 100, 777])
def test_the_output_does_not_depend_on_the_rows_once_an_interferer_has_been_seen(row):
    items = air(np.zeros(12_000), 0, interferers=["carrier:10dB", "pulses:25dB,period=3001"])
    whole, block = filtered(items, len(items), R1, "ofdm")
    cut, _ = filtered(items, row, R1, "ofdm")
    pulses = np.abs(np.arange(12_000) % 3001 - 100) < 120  # whose first few samples may have gone on
    compared = ~pulses & (np.arange(12_000) > 2 * BINS)
    np.testing.assert_allclose(cut[compared], whole[compared], atol=1e-4)
    assert np.var(whole[BINS:-BINS]) == pytest.approx(0.08, rel=0.2)
    assert block.statistics()["blanked_samples"] == pytest.approx(3 * 210, abs=45)


def test_a_pause_or_a_gap_loses_no_sample_and_repeats_none():
    items = air(np.zeros(9000), 0, interferers=["carrier:10dB"])
    block = blocks.InterferenceFilter()
    rows = []
    for k, part in enumerate(np.split(items, 3)):
        rows += block.work(Frames(part[None], [k], {"gaps": [k // 2]}))
        rows += block.input_paused() if k == 0 else []
    rows += block.finish()
    assert [sum(row.data.size for row in rows if row.meta["gaps"] == gaps) for gaps in (0, 1)] == [6000, 3000]


def test_real_samples_of_any_number_pass_in_order(rng):
    samples = rng.standard_normal(5001, np.float32)
    assert np.array_equal(filtered(samples, 333)[0], samples)


@pytest.mark.parametrize("waveform", ["ofdm", "pilots", None])
@pytest.mark.parametrize("code", [pytest.param(R1, marks=pytest.mark.slow), None], ids=["r1", "any"])
@pytest.mark.parametrize("use_filter", [True, pytest.param(False, marks=pytest.mark.slow)])
def test_foreign_packets_give_no_frame_and_no_advice(waveform, code, use_filter, rng):
    heard = hear(code, SENT, fsk_packets(rng), waveform, filtered=use_filter)
    assert (heard.found, heard.figures["shortfall"]) == (0, None)
    assert "as is normal until the sender begins" in heard.faults.latest


def test_another_modems_ofdm_gives_no_frame_and_no_advice(rng):
    """It has our symbol's size, and starts each packet with one symbol twice over."""
    parts = []
    for _ in range(40):
        cells = np.zeros((20, 256), complex)
        cells[:, np.r_[-104:0, 1:105]] = np.exp(2j * np.pi * rng.integers(4, size=(20, 208)) / 4)
        cells[1] = cells[0]
        symbols = 4 * np.fft.ifft(cells)
        parts += [np.zeros(3000), np.hstack([symbols[:, -20:], symbols]).ravel()]
    heard = hear(None, SENT, air(np.concatenate(parts), 25), None)
    assert (heard.found, heard.figures["shortfall"]) == (0, None)


def test_a_frame_survives_a_pulse_over_its_whole_preamble():
    items = transmit(R1, SENT[:3], "ofdm", lead_in=0, tail=0)
    start, head = len(items) // 3, Ofdm(R1).preamble_length
    items[start : start + head] += air(np.zeros(head), -25)
    assert hear(R1, SENT, air(np.pad(items, 3000), 15), "ofdm", decoder="vamp").good == [0, 1, 2]


@both
def test_the_fastest_preset_under_pulses_does_cross_them(waveform):
    """Capacity alone would promise far more: a tenth of the samples erased costs little of it."""
    pulses = ["pulses:20dB,period=2003"]
    fastest = load_code(heard_with(pulses, waveform, snr_db=28).figures["fastest_preset"])
    sent = random_symbols(fastest, 0, np.arange(20))
    heard = heard_with(pulses, waveform, sent, fastest, snr_db=28)
    assert fastest.rate >= R1.rate
    assert len(heard.good) == heard.found > 0  # pulses on a burst's first preambles hide them at any rate


@pytest.mark.slow
def test_a_whole_message_among_foreign_signals_exits_with_0(tmp_path, rng):
    message = rng.bytes(5000)
    burst = np.frombuffer(cli("encode", "--code", "r1", "--waveform", "ofdm", input=message).stdout, "c8")
    band = np.concatenate([fsk_packets(rng), air(burst, 15, interferers=["carrier:10dB"]), fsk_packets(rng)])
    done = cli("decode", input=band.tobytes())
    assert done.stdout == message
    assert "code" not in done.stderr.replace("Decoded", "").replace("code r1 on ofdm", "")


@pytest.mark.slow
def test_link_adds_interferers_and_names_the_margin():
    options = "--code", "r1", "--waveform", "ofdm", "--channel", "awgn:12dB", "--frames", 30
    report = cli_json("link", *options, "--interferer", "carrier:10dB", "--interferer", "fm:0dB,at=-0.2")
    receiver = report["receiver"]
    assert (report["frames"], report["frame_errors"]) == (30, 0)
    assert 0.015 < receiver["notched_share"] < 0.05
    assert receiver["margin_db"] == pytest.approx(11 - 5.8, abs=0.4)
    assert receiver["fastest_preset"] == "r1.5"
