"""A stream at another sample rate than the stated one gives no frames, and the right rate is named."""

import numpy as np
import pytest
from scipy.signal import resample_poly

from sparc_stream import Awgn, SparcCode, blocks, load_code
from sparc_stream.blocks.support.front_end import front_end
from sparc_stream.simulation.frames import random_symbols
from tests.support.helpers import chain
from tests.support.radios import air, hear, transmit

CODE = load_code("r1-short")
SENT = random_symbols(CODE, 0, np.arange(6))


@pytest.mark.parametrize(
    ("up", "down", "stated", "advice"),
    [
        (128, 125, {"sample_rate": 2.048e6}, "give --signal-rate 2000000"),
        (6, 5, {"sample_rate": 2e6}, "give --sample-rate 2400000 --signal-rate 2000000"),
        (1, 1, {"sample_rate": 2e6, "signal_rate": 1e6}, "give --signal-rate 2000000"),
        (1, 1, {"sample_rate": 2.048e6, "signal_rate": 2e6}, "give --signal-rate 2048000"),
        (128, 125, {}, "give --sample-rate 2048000 --signal-rate 2000000"),
        (147, 160, {}, "give --sample-rate 44100 --signal-rate 48000"),
        (48, 5, {"sample_rate": 2.4e6}, "give --signal-rate 250000"),
        (
            48,
            5,
            {"sample_rate": 2.048e6, "signal_rate": 250e3},
            "give --sample-rate 2400000 --signal-rate 250000",
        ),
    ],
)
def test_the_rate_that_fits_is_named(up, down, stated, advice):
    capture = air(resample_poly(transmit(CODE, SENT, "ofdm"), up, down), 8).astype("c8")
    heard = hear(CODE, SENT, capture, "ofdm", **stated)
    assert heard.found == 0
    assert advice in heard.faults.latest


@pytest.mark.parametrize(("up", "code", "named"), [(48, CODE, True), (5, SparcCode(128, 16, 0.5), False)])
@pytest.mark.slow
def test_a_wrong_rate_is_told_from_an_unknown_code(up, code, named, tmp_path):
    sent = transmit(code, random_symbols(code, 0, np.arange(9)), "ofdm")
    resample_poly(sent, up, 5).astype("c8").tofile(tmp_path / "air.cf32")
    source, *_, demodulator = front_end(None, Awgn(), tmp_path / "air.cf32", sample_rate=2.4e6)
    chain(source, demodulator, blocks.ArraySink()).run()
    warning = demodulator.statistics()["warning"]
    assert ("give --signal-rate 250000" if named else "a different code") in warning


def test_a_burst_long_before_the_end_still_shows_its_rate():
    burst = resample_poly(transmit(CODE, SENT, "ofdm"), 6, 5)
    capture = air(np.pad(burst, [(150_000, 600_000)]), 15).astype("c8")
    assert "give --signal-rate 2000000" in hear(CODE, SENT, capture, "ofdm", sample_rate=2.4e6).faults.latest
