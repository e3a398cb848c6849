"""Log-likelihood ratios of bits: from the decoder, from a block and from the command."""

import numpy as np
import pytest
import zmq
from scipy.special import expit

from sparc_stream import Frames, GampDecoder, SparcCode, blocks, parse_channel, sign_map
from sparc_stream.decoders.soft_bits import bits_of
from sparc_stream.formats.pdu import parse_pdu
from sparc_stream.radio.waveforms.plain import Plain
from tests.support.helpers import SMALL, SMALL_OPTIONS, cli, free_address, generated, peer, running, through
from tests.support.small_link import AWGN, BITS, DATA, soft_sink_after

FRAME = Plain(SMALL, 1).modulate(np.zeros((1, SMALL.length), np.float32)).size


def air():
    return np.frombuffer(cli("encode", *SMALL_OPTIONS, input=DATA).stdout, "f4").reshape(-1, FRAME).copy()


@pytest.mark.parametrize(("text", "rate"), [("awgn:snr=15", 1.6), ("bec:0.1", 0.75), ("bpsk:1dB", 0.55)])
def test_llrs_of_failed_frames_are_calibrated(text, rate, rng):
    code, channel = SparcCode(256, 32, rate), parse_channel(text)
    sent = rng.integers(32, size=(60, 256))
    codewords = code.encode(sent)
    received = channel.transmit(sign_map(codewords) if channel.binary_input else codewords, rng)
    result = GampDecoder(code, channel).decode(received)
    failed = (result.symbols != sent).any(axis=1)
    assert failed.sum() > 40
    assert result.llrs.shape == (60, code.message_bits)
    assert np.isfinite(result.llrs).all()
    llrs = result.llrs[failed]
    wrong, doubt = (llrs > 0) != bits_of(sent[failed], 5).reshape(llrs.shape), expit(-np.abs(llrs))
    for low, high in [(0.005, 0.05), (0.05, 0.2), (0.2, 0.5)]:
        these = (low < doubt) & (doubt <= high)
        assert wrong[these].mean() == pytest.approx(doubt[these].mean(), rel=0.3)


def test_certain_frames_have_finite_llrs_with_gnu_radios_sign_and_the_block_gives_the_same(rng):
    sent = rng.integers(16, size=(3, 128))
    llrs = GampDecoder(SMALL, AWGN).decode(SMALL.encode(sent)).llrs
    assert np.array_equal(llrs, 40 * bits_of(sent, 4).reshape(3, -1) - 20)
    assert np.array_equal(
        through(SMALL.encode(sent), blocks.GampDecoder(SMALL, AWGN, output="llrs")).data, llrs
    )


@pytest.mark.slow
def test_a_soft_stream_keeps_every_bit_in_its_place(rng):
    frames = air()
    frames[3, -SMALL.length :] += rng.normal(0, 1.3, SMALL.length)
    done = cli("decode", *SMALL_OPTIONS, "--soft", input=np.delete(frames, 7, 0).tobytes(), status=3)
    llrs, frame_of = np.frombuffer(done.stdout, "<f4"), np.arange(len(BITS)) // (52 * 8)
    assert len(llrs) == len(BITS)
    assert np.array_equal((llrs > 0)[~np.isin(frame_of, (3, 7))], BITS[~np.isin(frame_of, (3, 7))])
    assert 0.55 < np.mean(((llrs > 0) == BITS)[frame_of == 3]) < 1
    assert not llrs[frame_of == 7].any()


@pytest.mark.parametrize(("lost", "failed"), [([2], [3]), ([3], [2]), ([2, 4, 5], [3, 6]), ([], [2, 3, 19])])
def test_a_failed_frame_beside_a_missing_one_keeps_its_place(lost, failed):
    symbols, sink = generated(blocks.ByteSource(SMALL, DATA)).data, blocks.LlrSink(SMALL)
    llrs = 6.0 * bits_of(symbols, 4).reshape(20, -1) - 3
    llrs[failed, -1] *= -1
    llrs[failed, 26] *= -0.3  # it seems to be 32 frames later
    sink.work(Frames(np.delete(llrs, lost, 0), np.arange(20 - len(lost))))
    sink.finish()
    expected = np.where(np.isin(np.arange(len(BITS)) // (52 * 8), lost), 0, 6.0 * BITS - 3)
    assert np.array_equal(np.frombuffer(sink.data, "<f4"), expected)


def soft_frames(data=DATA):
    symbols = generated(blocks.ByteSource(SMALL, data)).data
    return 6.0 * bits_of(symbols, 4).reshape(len(symbols), -1) - 3


@pytest.mark.parametrize("strays", [1, 3, 15])
@pytest.mark.parametrize("place", [0, 1, 10, 11, 19])
def test_stray_frames_shift_no_bit(rng, strays, place):
    good = soft_frames()
    junk = rng.normal(0, 3, (strays, good.shape[1]))
    llrs, counts = soft_sink_after(good[:place], junk, good[place:])
    assert np.array_equal(llrs, 6.0 * BITS - 3)
    assert counts["stray_frames"] == strays


@pytest.mark.parametrize("place", [10, 11])
def test_a_failed_repeat_shifts_no_bit_and_a_failed_frame_beside_it_is_kept(place):
    good = soft_frames()
    failed = good[place - 1 : place + 1].copy()
    failed[:, -1] *= -1
    llrs, counts = soft_sink_after(good[:place], failed, good[place + 1 :])
    assert np.array_equal(llrs, 6.0 * BITS - 3)
    assert counts["stray_frames"] == 1


def test_after_too_many_strays_to_wait_for_the_later_bits_are_still_in_their_places(rng):
    good, frame_bits = soft_frames(), 52 * 8
    junk = rng.normal(0, 3, (16, good.shape[1]))
    junk[:, 36] = 30  # they seem full
    llrs, counts = soft_sink_after(good[:2], junk, good[2:])
    assert np.array_equal(llrs[18 * frame_bits :], (6.0 * BITS - 3)[18 * frame_bits :])
    assert counts["displaced_frames"] == 16
    assert counts["shortfall"]


def test_a_stream_goes_on_with_no_filling_after_another_senders_message():
    good = soft_frames()
    llrs, _ = soft_sink_after(good[:10], soft_frames(b"!"), good[10:])
    assert np.packbits(llrs > 0).tobytes() == DATA[:520] + b"!" + DATA[520:]


@pytest.mark.slow
def test_soft_pdus(tmp_path):
    address = free_address()
    air().tofile(tmp_path / "air")
    ends = "--in", tmp_path / "air", "--out", f"push+{address}?pdu"
    with (
        peer(zmq.PULL, address, bind=False) as pull,
        running("decode", *SMALL_OPTIONS, "--soft", *ends) as decode,
    ):
        pdus = [parse_pdu(pull.recv()) for _ in range(20)]
        assert decode.wait() == 0
    assert np.array_equal(np.concatenate([items for _, items in pdus]) > 0, BITS)
    assert {items.dtype.name for _, items in pdus} == {"float32"}
