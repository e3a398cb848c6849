"""The kernels, compiled for other processors than this one."""

import os
import platform
import subprocess
import sys

import pytest
from llvmlite import binding

from sparc_stream.kernels.simd.instructions import HAS_AVX2, HAS_AVX512
from tests.support.helpers import COMMAND
from tests.support.paths import ROOT

FILES = [
    "tests/codes/test_transform.py",
    "tests/codes/test_construction.py",
    "tests/decoders/test_amp.py",
    "tests/decoders/test_error_rates.py",
    "tests/decoders/test_outer_codes.py",
    "tests/kernels/test_propagation.py",
    "tests/kernels/test_receiver_kernels.py",
    "tests/radio/test_waveforms.py",
]
# This is pytest's -k expression, which selects the tests to run from those files.
CHECKS = "transform or golden or specification or algorithm_1 or extreme or general_output"
CHECKS += " or best_symbol or vamp_on or propagation or receiver_kernels or impairments_measured"
CHECKS += " or every_kind_decodes"


@pytest.mark.parametrize("processor", ["generic", "haswell"])
@pytest.mark.timeout(2400)  # it compiles most kernels, and the cores may be shared
@pytest.mark.slow
def test_the_kernels_are_right_for(processor):
    if processor == "haswell" and (
        platform.machine() != "x86_64" or not binding.get_host_cpu_features()["avx2"]
    ):
        pytest.skip("this processor cannot run AVX2")
    if processor == "haswell" and HAS_AVX2 and not HAS_AVX512:
        pytest.skip("the other tests run the AVX2 kernels, since this processor has no better")
    done = subprocess.run(
        [
            sys.executable,
            "-m",
            "pytest",
            "-q",
            "-n0",
            "--timeout=0",
            "-p",
            "no:cacheprovider",
            "-k",
            CHECKS,
            *FILES,
        ],
        cwd=ROOT,
        env={**os.environ, "NUMBA_CPU_NAME": processor, "NUMBA_CPU_FEATURES": ""},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stdout


@pytest.mark.slow
@pytest.mark.timeout(600)
def test_only_the_first_compilation_is_announced(tmp_path):
    environment = {**os.environ, "NUMBA_CACHE_DIR": str(tmp_path)}
    announcements = []
    for _ in range(2):
        done = subprocess.run([*COMMAND, "encode"], input=b"", env=environment, capture_output=True)
        announcements.append(done.stderr.count(b"Compiling the kernels"))
    assert announcements == [1, 0]
