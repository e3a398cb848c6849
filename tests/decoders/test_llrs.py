"""The log-likelihood ratios that a decoder gives for the bits of a message."""

import numpy as np
import pytest
from scipy.special import expit

from sparc_stream import GampDecoder, SparcCode, blocks, parse_channel, sign_map
from sparc_stream.decoders.soft_bits import bits_of, frame_llrs
from tests.support.helpers import SMALL, through
from tests.support.small_link import AWGN
from tests.support.small_payloads import frame_bits, llrs_of_bits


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
    wrong = (llrs > 0) != bits_of(sent[failed], 5).reshape(llrs.shape)
    doubt = expit(-np.abs(llrs))  # the probability of being wrong that each LLR claims
    for low, high in [(0.005, 0.05), (0.05, 0.2), (0.2, 0.5)]:
        these = (low < doubt) & (doubt <= high)
        assert wrong[these].mean() == pytest.approx(doubt[these].mean(), rel=0.3)


def test_certain_frames_have_finite_llrs_with_gnu_radios_sign_and_the_block_gives_the_same(rng):
    sent = rng.integers(16, size=(3, 128))
    llrs = GampDecoder(SMALL, AWGN).decode(SMALL.encode(sent)).llrs
    assert np.array_equal(llrs, llrs_of_bits(frame_bits(sent), size=20))
    assert np.array_equal(
        through(SMALL.encode(sent), blocks.GampDecoder(SMALL, AWGN, output="llrs")).data, llrs
    )


@pytest.mark.filterwarnings("error")
def test_a_failed_frame_whose_posteriors_are_all_certain_gets_doubtful_llrs():
    symbols = np.array([0, 1, 2, 3, 3, 1])
    certain = np.eye(4, dtype=np.float32)[symbols]
    llrs = frame_llrs(certain, wrong_sections=2.0, surest_if_failed=9.0)
    assert np.array_equal(llrs > 0, bits_of(symbols, 2).ravel())
    assert np.all(np.abs(llrs) < 5)
