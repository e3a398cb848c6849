"""The graph of a simulated link."""

import subprocess
import sys

import pytest


@pytest.mark.parametrize("waveform", ["plain", "pilots", "ofdm"])
@pytest.mark.slow
def test_a_links_clock_starts_after_its_kernels_are_loaded(waveform):
    script = f"""
import gc, numba
from sparc_stream import blocks, load_code, parse_channel
from sparc_stream.flowgraphs.link import link

def loaded():
    kernels = [each for each in gc.get_objects() if issubclass(type(each), numba.core.registry.CPUDispatcher)]
    return {{(each.py_func.__name__, signature) for each in kernels for signature in each.signatures}}

def first_frame(self, *arguments, generate=blocks.RandomSource.generate):
    before.append(loaded())
    return generate(self, *arguments)

before = []
blocks.RandomSource.generate = first_frame
code, channel = load_code("r1-short"), parse_channel("awgn:9dB")
decoder = blocks.VampDecoder(code, channel, output="symbols")
link(code, channel, decoder, 3, waveform={waveform!r}, clock_ppm=50)[0].run()
assert before[0]
print(sorted(name for name, _ in loaded() - before[0]))
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert done.stdout == "[]\n", done.stderr


@pytest.mark.slow
def test_the_example_link_runs():
    output = subprocess.check_output([sys.executable, "-m", "sparc_stream.flowgraphs.link"], text=True)
    assert "of 500 frames were wrong" in output
