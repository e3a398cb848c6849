"""Floats that may be real samples, or I and Q in turn."""

import numpy as np
import pytest

from sparc_stream import load_code
from sparc_stream.codes.book import fingerprint
from tests.support.radios import burst, codes_found, pieces


def bare_floats(code, waveform):
    kind = "float32" if waveform == "plain" else "complex64"
    return np.ascontiguousarray(burst(load_code(code), waveform, kind=kind)).view(np.float32)


@pytest.mark.parametrize("size", [333, 10**7])
@pytest.mark.parametrize("first", [0, 1])
def test_bare_floats_may_change_between_real_samples_and_iq(first, size):
    senders = [("r1-short", "ofdm"), ("r2-short", "plain"), ("r1", "pilots"), ("r1", "plain"), ("r2", "ofdm")]
    floats = np.concatenate([bare_floats(*sender) for sender in senders[first:]])
    found, demodulator = codes_found(pieces(floats, size), kind="float32")
    assert found == [fingerprint(load_code(name)) for name, _ in senders[first:] for _ in range(2)]
    assert demodulator.shortfall is None
