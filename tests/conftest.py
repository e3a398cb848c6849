import numpy as np
import pytest
from hypothesis import settings

from sparc_stream import GampDecoder, SparcCode, fwht, parse_channel

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=150)
settings.register_profile("fuzz", deadline=None, database=None, max_examples=20_000)
settings.load_profile("seeded")


@pytest.fixture(scope="session", autouse=True)
def compiled_kernels():
    """Fill the disk cache once, for this process and all that the tests start."""
    code = SparcCode(4, 4, 0.5)
    GampDecoder(code, parse_channel("awgn:20dB")).decode(code.encode([0, 1, 2, 3]))
    fwht(np.zeros(4, np.float32))


@pytest.fixture
def rng():
    return np.random.default_rng(0)
