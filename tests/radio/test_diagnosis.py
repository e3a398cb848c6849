"""Each cause of failure is named, and the advice that comes with it works."""

import re

import numpy as np
import pytest

from sparc_stream import SparcCode
from sparc_stream.formats.samples import SAMPLE_TYPES
from sparc_stream.radio.margin import need_of
from sparc_stream.simulation.frames import random_symbols
from tests.support.helpers import cli
from tests.support.radios import ECHOES, air, hear, pieces, transmit

CODE = SparcCode(512, 64, 1.4)
SENT, ALL = random_symbols(CODE, 0, np.arange(4)), list(range(4))


def assert_named(heard, cause):
    """Something was lost, and every explanation has these words: each failed frame's, or else the warning."""
    assert heard.good != ALL
    told = heard.causes if heard.causes else [heard.faults.latest]
    assert [text for text in told if cause not in text] == []


def with_swinging_gain(items):
    return items * (1 + np.sin(np.arange(len(items)) / 300) / 3).astype("f4")


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (
            lambda items, level: air(items, 20, level, frequency_offset=1e-4),
            "frequency offset or a carrier loop",
        ),
        (
            lambda items, level: air(items, 20, level, frequency_offset=3e-3),
            "frequency offset or a carrier loop",
        ),
        (lambda items, level: air(items, 20, level, frequency_offset=0.03), "frequency offset turns"),
        (lambda items, level: air(items, 20, level, dc=0.5), "DC offset of 0."),
        (lambda items, level: air(items, 20, level, dc=5), "DC offset hides"),
        (lambda items, level: with_swinging_gain(air(items, 20, level)), "the gain moves by"),
    ],
    ids=range(6),
)
def test_what_plain_cannot_follow_is_named_and_the_other_waveforms_follow_it(spoil, cause):
    heard = hear(CODE, SENT, spoil(transmit(CODE, SENT), 1))
    assert_named(heard, cause)
    assert_named(heard, "--waveform pilots or ofdm")
    for waveform in ("pilots", "ofdm"):
        assert hear(CODE, SENT, spoil(transmit(CODE, SENT, waveform), 0.2), waveform).good == ALL


@pytest.mark.parametrize("waveform", ["plain", "pilots", "ofdm"])
@pytest.mark.parametrize(
    ("where", "cause"), [("receiver", "are clipped"), ("sender", "flattened, by clipping")]
)
def test_clipping_is_named_and_less_amplitude_mends_it(waveform, where, cause):
    def clipped(amplitude):
        items = transmit(CODE, SENT, waveform, amplitude=amplitude)
        if where == "receiver":
            items = air(items, 25, amplitude)
        items = items.view("f4").clip(-0.2, 0.2).view("c8")
        if where == "sender":
            items = air(items, 25, amplitude)
        return hear(CODE, SENT, items, waveform)

    assert_named(clipped(0.25), cause)
    assert clipped(0.05).good == ALL


@pytest.mark.parametrize(
    ("real", "complex_type"), [("float32", "complex64"), ("int16", "cs16"), ("int8", "cs8")]
)
@pytest.mark.parametrize("degrees", [25, 40, 70, 90])
def test_complex_samples_read_as_real(real, complex_type, degrees):
    turned = air(transmit(CODE, SENT), 25, 1) * np.complex64(np.exp(1j * np.radians(degrees)))
    items = SAMPLE_TYPES[complex_type].to_items(turned.view("f4"))[0]
    heard = hear(CODE, SENT, items.view(SAMPLE_TYPES[real].item), kind=real)
    assert_named(heard, f"give --type {complex_type if heard.found else SAMPLE_TYPES[complex_type].name}")
    assert hear(CODE, SENT, items, kind=complex_type).good == ALL


@pytest.mark.parametrize("waveform", ["plain", "pilots", "ofdm"])
@pytest.mark.parametrize(
    ("sent", "read"), [("cu8", "cs8"), ("cs8", "cu8"), ("cs8", "complex64"), ("sc16", "cu8")]
)
def test_the_wrong_sample_type(waveform, sent, read):
    turned = 1j * transmit(CODE, SENT, waveform) * (1 if waveform == "plain" else 4)  # or it could be real
    items = SAMPLE_TYPES[sent].to_items(turned.view("f4"))[0].view("u1")
    items = items[: len(items) // 8 * 8].view(SAMPLE_TYPES[read].item)
    assert_named(hear(CODE, SENT, items, waveform, read), f"give --type {sent}")


@pytest.mark.parametrize("sent", ["plain", "pilots", "ofdm"])
@pytest.mark.parametrize("read", ["plain", "pilots", "ofdm"])
def test_another_waveform_with_the_default_types(sent, read):
    kinds = {"plain": "float32", "pilots": "complex64", "ofdm": "complex64"}
    items = transmit(CODE, SENT, sent, kinds[sent], tail=1024 if sent == "plain" else 1023)
    items = items.view("f4")[: items.nbytes // 8 * 2].view(SAMPLE_TYPES[kinds[read]].item)
    heard = hear(CODE, SENT, items, read, kinds[read])
    if sent == read:
        assert heard.good == ALL
    else:
        assert_named(heard, f"--waveform {sent}")


@pytest.mark.parametrize("waveform", ["pilots", "ofdm"])
@pytest.mark.parametrize(
    "ours", [SparcCode(512, 64, 1.4, 1), SparcCode(512, 64, 1), SparcCode(512, 64, 3)], ids=str
)
def test_a_different_code(waveform, ours):
    assert_named(hear(ours, SENT, air(transmit(CODE, SENT, waveform), 10), waveform), "different code")


@pytest.mark.parametrize("waveform", ["pilots", "ofdm"])
@pytest.mark.parametrize("mirror", [np.asarray, np.conj])
def test_too_large_a_frequency_offset(waveform, mirror):
    heard = hear(CODE, SENT, mirror(air(transmit(CODE, SENT, waveform), 20, frequency_offset=0.15)), waveform)
    assert_named(heard, "15.0% of the signal rate")
    assert_named(heard, "shift the signal down" if mirror is np.asarray else "shift the signal up")


@pytest.mark.parametrize(("waveform", "jitter"), [("pilots", 0.15), ("ofdm", 0.04)])
def test_a_phase_that_moves_too_fast(waveform, jitter):
    assert_named(
        hear(CODE, SENT, air(transmit(CODE, SENT, waveform), 25, phase_noise=jitter), waveform), "too fast"
    )


@pytest.mark.parametrize(("scale", "cause"), [(0.01, "too small"), (0.1, "too small"), (10, "too large")])
def test_llrs_of_the_wrong_scale(scale, cause, rng):
    code = SparcCode(512, 64, 0.5)
    signs = transmit(code, SENT, kind="float32", signs=True)
    llrs = (scale * 2 * (signs + rng.normal(0, 0.6, len(signs))) / 0.36).astype("f4")
    assert_named(hear(code, SENT, llrs, kind="float32", channel="llr"), f"{cause}; give --channel bpsk")
    assert hear(code, SENT, llrs, kind="float32", channel="bpsk").good == ALL


def test_the_wrong_gain_where_no_preamble_gives_it():
    items = air(transmit(CODE, SENT, framing="aligned"), 20, 1) * np.float32(0.2)
    assert_named(hear(CODE, SENT, items, framing="aligned"), "amplitude is about 0.")
    assert hear(CODE, SENT, items, framing="aligned", gain=0.2).good == ALL


def test_a_missing_end():
    assert_named(hear(CODE, SENT, air(transmit(CODE, SENT), 11.8, 1)[:-140]), "encode --tail")


@pytest.mark.parametrize(("waveform", "level"), [("plain", 1), ("pilots", 0.2), ("ofdm", 0.2)])
@pytest.mark.parametrize(("channel", "snr"), [("awgn", 2), ("awgn", 8), ("bpsk", 3)])
def test_noise_alone_is_blamed_on_noise(waveform, level, channel, snr):
    sent = random_symbols(CODE, 0, np.arange(25))
    items = air(transmit(CODE, sent, waveform, signs=channel == "bpsk"), snr, level)
    assert_named(hear(CODE, sent, items, waveform, channel=channel), "too noisy")


@pytest.mark.parametrize("waveform", ["plain", "pilots", "ofdm"])
@pytest.mark.parametrize(("slip", "words"), [(-94, "early"), (-700, "early"), (500, "late")])
@pytest.mark.parametrize("row", [300, 10**6])
def test_lost_and_inserted_samples_are_named(waveform, slip, words, row):
    if (waveform, slip) == ("plain", -700):
        slip = -200  # its frames are shorter
    level = 1 if waveform == "plain" else 0.2
    sent = transmit(CODE, SENT, waveform, lead_in=0, tail=0)
    place = len(sent) * 3 // 8
    slipped = np.insert(sent, [place] * slip, 0) if slip > 0 else np.delete(sent, slice(place, place - slip))
    heard = hear(CODE, SENT, pieces(air(slipped, 25, level), row), waveform)
    assert heard.good == [0, 2, 3]
    if waveform != "plain" or row > len(sent):  # plain cannot tell which frames are worth waiting with
        assert_named(heard, "samples were lost or inserted")
        size = re.search(f"came (\\d+) samples {words}", heard.causes[0])[1]
        assert int(size) == pytest.approx(abs(slip), abs=2)
    assert "too noisy" not in heard.causes[0]


@pytest.mark.parametrize("waveform", ["pilots", "ofdm"])
@pytest.mark.parametrize("silence", [2048, 4096, 8192])
def test_an_underrun_of_any_length_is_named(waveform, silence):
    sent = transmit(CODE, SENT, waveform, lead_in=0, tail=0)
    interrupted = np.insert(sent, [len(sent) * 3 // 8] * silence, 0)
    heard = hear(CODE, SENT, air(interrupted, 25), waveform)
    assert heard.good == [0, 2, 3]
    assert_named(heard, "underrun")


@pytest.mark.parametrize("waveform", ["pilots", "ofdm"])
@pytest.mark.parametrize("snr", [2, 5, 8])
def test_steady_noise_behind_echoes_is_not_called_bursts(waveform, snr):
    items = air(transmit(CODE, SENT, waveform), snr, echoes=ECHOES if waveform == "ofdm" else [1, 0.3j])
    assert_named(hear(CODE, SENT, items, waveform), "too noisy")


def test_the_last_frame_of_a_burst_is_not_said_to_have_lost_samples():
    items = air(transmit(CODE, SENT, "ofdm", gap=1)[:-1], 25)
    items[2000:2900] += air(np.zeros(900), -3)
    heard = hear(CODE, SENT, items, "ofdm", filtered=False)
    assert_named(heard, "its noise comes in bursts")


@pytest.mark.parametrize("waveform", ["pilots", "ofdm"])
@pytest.mark.parametrize(
    "interferer", ["pulses:10dB,length=1200,period=2500", "pulses:20dB,length=300,period=700"]
)
def test_no_verdict_contradicts_its_own_figures(waveform, interferer):
    sent = random_symbols(CODE, 0, np.arange(10))
    need = need_of(CODE).snr_db
    causes = []
    for snr in (3, 9, 11, 25):
        items = air(transmit(CODE, sent, waveform), snr, interferers=[interferer])
        for filtered in (False, True):
            causes += hear(CODE, sent, items, waveform, filtered=filtered).causes
    assert causes
    for cause in causes:
        figures = [float(each) for each in re.findall(r"(?:SNR is|, or) (-?[\d.]+) dB", cause)]
        assert "ample." not in cause or min(figures) > need + 2
        assert "too noisy" not in cause or min(figures) <= need + 0.05
        assert "peaks are flattened" not in cause
        assert "were lost or inserted" not in cause


@pytest.mark.slow
def test_decode_says_the_cause_and_what_it_measured(tmp_path):
    def decode(waveform, status):
        stream = cli(
            "encode", "--waveform", waveform, "--type", "cf32", "--amplitude", 0.2, input=bytes(2000)
        ).stdout
        clock_ppm = 40 if waveform == "ofdm" else 0
        items = air(np.frombuffer(stream, "c8"), 20, frequency_offset=-1e-3, clock_ppm=clock_ppm)
        options = "--waveform", waveform, "--type", "cf32", "--sample-rate", 1e6
        return cli("decode", *options, input=items.tobytes(), status=status).stderr

    complaint = decode("plain", 3)
    assert "frequency offset" in complaint
    assert "noisy" not in complaint
    assert re.search(
        r"SNR 2[01]\.\d dB, frequency offset -0\.(100|099)\d% of .*, -(1,00|99)\d Hz, clock error \+(39|40)",
        decode("ofdm", 0),
    )


@pytest.mark.parametrize("waveform", ["plain", "pilots", "ofdm"])
def test_a_signal_too_weak_for_the_converter_is_not_called_clipped(waveform):
    def heard(amplitude):
        return hear(CODE, SENT, transmit(CODE, SENT, waveform, "cu8", amplitude=amplitude), waveform, "cu8")

    assert_named(heard(0.003), "raise the receiver's gain")
    assert heard(0.03).good == ALL


@pytest.mark.parametrize("waveform", ["pilots", "ofdm"])
@pytest.mark.parametrize("level", [0.15, 0.28, 3])
def test_a_tone_that_is_not_filtered_out_is_named_with_its_frequency(waveform, level):
    code = SparcCode(512, 64, 1.5)
    items = transmit(code, SENT, waveform)
    items = air(items + level * np.exp(2j * np.pi * 0.1035 * np.arange(len(items))), 13)
    assert_named(hear(code, SENT, items, waveform, filtered=False), "a tone at +0.10")


def test_a_limiter_does_not_pass_for_a_high_snr():
    heard = hear(CODE, SENT, air(transmit(CODE, SENT, "pilots"), 30, bits=1), "pilots")
    assert_named(heard, "are clipped")
    assert heard.figures["snr_db"] is None


def test_noise_before_the_first_burst_leaves_no_warning_behind():
    heard = hear(CODE, SENT, air(np.append(np.zeros(10**5), transmit(CODE, SENT, "ofdm")), 20), "ofdm")
    assert (heard.good, heard.faults.latest) == (ALL, "")
