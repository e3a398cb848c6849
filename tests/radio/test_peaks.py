"""--peak: the level of the peaks, the spectrum, and what it costs the receiver."""

import numpy as np
import pytest
from scipy import signal

from sparc_stream import InputError, RateWarning, SparcCode, blocks, load_code
from sparc_stream.radio.waveforms.ofdm import Ofdm
from sparc_stream.radio.waveforms.peaks import LIMITS, PeakLimiter, limit_for
from sparc_stream.simulation.frames import random_symbols
from tests.support.helpers import chain, cli, cli_json
from tests.support.radios import air, hear, transmit

R1 = load_code("r1")


def decibels(ratio):
    return 10 * np.log10(ratio)


def peak_db(items):
    powers = np.abs(signal.resample(items, 8 * len(items))) ** 2
    return decibels(np.quantile(powers, 0.9999) / powers.mean())


def measured(limit, frames=20):
    """The peak, the power and the distortion."""
    sent = Ofdm(R1).modulate(np.random.default_rng(0).standard_normal((frames, R1.length))).ravel()
    limited = PeakLimiter(limit).limit(np.pad(sent, (0, PeakLimiter.delay)))[PeakLimiter.delay :]
    carriers = np.r_[-104:0, 1:105]
    before, after = (np.fft.fft(each.reshape(-1, 276)[:, 10:266])[:, carriers] for each in (sent, limited))
    kept = before * np.vdot(before, after) / np.vdot(before, before)
    power = np.var(limited) / np.var(sent)
    return peak_db(limited), decibels(power), decibels(np.var(after - kept) / np.var(kept))


@pytest.mark.parametrize("limit", LIMITS, ids=lambda limit: str(limit.peak))
def test_the_table_is_what_the_limiter_does(limit):
    peak, power, distortion = measured(limit)
    assert peak == pytest.approx(limit.peak, abs=0.1)
    assert power == pytest.approx(0, abs=0.03)
    assert distortion == pytest.approx(limit.distortion, abs=0.5, rel=0.02)


def test_the_output_does_not_depend_on_the_pieces(rng):
    items = rng.standard_normal(6000, np.float32).view(np.complex64)
    whole, cut = PeakLimiter(LIMITS[2]), PeakLimiter(LIMITS[2])
    parts = [cut.limit(part) for part in np.split(items, [0, 1, 40, 1000])]
    np.testing.assert_allclose(np.concatenate(parts), whole.limit(items), atol=1e-5)


@pytest.mark.parametrize("peak", [3, 4.2, 7, "auto"])
def test_the_signal_fills_the_range_and_stays_in_its_band(peak):
    stream = transmit(R1, random_symbols(R1, 0, np.arange(20)), "ofdm", peak=peak)
    items = stream[2000:-2000]
    assert peak_db(items) == pytest.approx(limit_for(peak, R1).peak, abs=0.15)
    assert 0.95 < np.abs(stream).max() <= 1
    frequencies, density = signal.welch(
        stream, 1, "blackmanharris", 1024, return_onesided=False, detrend=False
    )
    assert (
        decibels(density[np.abs(frequencies) > 0.47].max() / density[np.abs(frequencies) < 0.4].mean()) < -45
    )


@pytest.mark.parametrize(("name", "peak_snr_db"), [("r0.5", 5.5), ("r1", 11.2), ("r2", 20.0)])
def test_auto_decodes_at_a_low_peak_snr(name, peak_snr_db):
    code = load_code(name)
    sent = random_symbols(code, 0, np.arange(30))
    stream = transmit(code, sent, "ofdm", peak="auto")
    items = stream[2000:-2000]
    over_whole_band = peak_snr_db - peak_db(items) + decibels(Ofdm.occupancy)
    heard = hear(code, sent, air(stream, over_whole_band, np.std(items) / 2**0.5), "ofdm", decoder="vamp")
    assert len(heard.good) >= 27


def test_auto_limits_less_for_a_code_that_needs_more():
    codes = [load_code("r0.5"), SparcCode(512, 64, 1.3), load_code("r2.5"), SparcCode(512, 64, 6)]
    peaks = [limit_for("auto", code).peak for code in codes]
    assert np.all(np.diff(peaks) > 0.5)


def test_a_frame_that_fails_for_noise_is_not_blamed_on_the_limiter():
    sent = random_symbols(R1, 0, np.arange(10))
    stream = transmit(R1, sent, "ofdm", peak="auto", amplitude=0.2)
    causes = hear(R1, sent, air(stream, 4), "ofdm", decoder="vamp").causes
    assert causes
    assert [cause for cause in causes if "too noisy" not in cause] == []


def test_too_low_a_peak_for_the_code_is_named():
    code = load_code("r2")
    sent = random_symbols(code, 0, np.arange(4))
    with pytest.warns(RateWarning, match="distorts the signal more than this code can bear"):
        stream = transmit(code, sent, "ofdm", peak=3)
    causes = hear(code, sent, air(stream, 35), "ofdm", decoder="vamp").causes
    assert ["raise its --peak" in cause for cause in causes] == [True] * 4


def test_a_burst_with_no_tail_still_has_its_end():
    sent = random_symbols(R1, 0, np.arange(3))
    stream = transmit(R1, sent, "ofdm", peak=5, gap=1, lead_in=0, tail=0)
    heard = hear(R1, sent, stream, "ofdm", decoder="vamp")
    assert (heard.good, heard.faults.counts["completed_frames"]) == ([0, 1, 2], 0)
    assert heard.figures["snr_db"] > 17


@pytest.mark.slow
def test_a_simulated_link_keeps_its_frames_numbers_and_its_snr():
    report = cli_json("link", "--code", "r1", "--peak", 7, "--channel", "awgn:10dB", "--frames", 20)
    assert (report["waveform"], report["frames"], report["frame_errors"]) == ("ofdm", 20, 0)
    assert report["receiver"]["snr_db"] == pytest.approx(9.9, abs=0.3)


@pytest.mark.slow
def test_a_message_crosses_in_eight_bits_on_a_carrier(tmp_path):
    band = "--sample-rate", 2e6, "--signal-rate", 250e3, "--carrier", 4e5, "--type", "cs8"
    stream = cli("encode", "--code", "r1-short", "--peak", "auto", *band, input=b"hello" * 99).stdout
    assert 120 <= np.abs(np.frombuffer(stream, np.int8).astype(int)).max() <= 127
    assert cli("decode", *band, input=stream).stdout == b"hello" * 99


@pytest.mark.parametrize(
    ("waveform", "peak", "message"),
    [("pilots", 5, "use the waveform ofdm"), ("ofdm", 1, "peak, in dB"), ("ofdm", "best", 'or "auto"')],
)
def test_a_peak_that_cannot_be_had_is_refused(waveform, peak, message):
    with pytest.raises(InputError, match=message):
        chain(blocks.Modulator(R1, waveform, peak=peak))
