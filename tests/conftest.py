import signal
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=150)
settings.register_profile("fuzz", deadline=None, database=None, max_examples=20_000)
settings.load_profile("seeded")


def pytest_configure(config):
    take_ctrl_c()
    compile_kernels(config)


def take_ctrl_c():
    """A shell starts a background job with SIGINT ignored, and the commands under test would inherit that."""
    if signal.getsignal(signal.SIGINT) == signal.SIG_IGN:
        signal.signal(signal.SIGINT, signal.default_int_handler)


def compile_kernels(config):
    """Once, outside any test's time limit, for every process that the tests start."""
    has_time_limit = config.getoption("timeout") != 0
    if has_time_limit and not hasattr(config, "workerinput"):
        subprocess.run([sys.executable, "-m", "sparc_stream.cli", "compile"], check=True)


@pytest.fixture
def rng():
    return np.random.default_rng(0)
