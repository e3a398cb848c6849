"""What `sparc-stream compile` runs: a small job for each family of Numba kernels.

Numba compiles a kernel when it is first called, and saves it in the cache. So each job only has to call its
kernels once, and its results are thrown away. A test checks that the jobs reach every kernel.
"""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np

from sparc_stream import Flowgraph, GampDecoder, SparcCode, blocks, fwht, load_code, parse_channel
from sparc_stream.delivery.repair import erasure_code
from sparc_stream.simulation.frames import simulate

_CODE = SparcCode(sections=512, section_size=4, rate=0.2)


def _load_decoder(code: SparcCode) -> None:
    no_frames = np.empty((0, code.length))
    GampDecoder(code, parse_channel("awgn:20dB")).decode(no_frames)


def _load_receiver(waveform: str) -> None:
    blocks.Demodulator(_CODE, waveform=waveform).start()


def _load_sender() -> None:
    for name in ("r1-short", "bec-0.1"):  # an outer code over a Hadamard matrix, and a direct code
        simulate(load_code(name), parse_channel("bec:0.1"), 0, np.arange(1))
    graph = Flowgraph()
    modulator = blocks.Modulator(_CODE, "ofdm", peak=6)
    graph.connect(blocks.RandomSource(_CODE, frames=1), blocks.Encoder(_CODE), modulator, blocks.ArraySink())
    graph.run()


def _load_the_rest() -> None:
    _load_decoder(load_code("bec-0.1"))  # a direct code has a decoder of its own
    fwht(np.zeros(4, np.float32))
    erasure_code.load_kernels()
    for block in (blocks.InterferenceFilter(), blocks.Tuner(), blocks.RadioSimulator(10, clock_ppm=1)):
        block.start()


def warm_up() -> None:
    """Run all the jobs at once. Threads suffice, since child processes compile the largest kernels."""
    jobs: list[Callable[[], None]] = [
        partial(_load_decoder, _CODE),
        partial(_load_receiver, "ofdm"),
        partial(_load_receiver, "pilots"),
        partial(_load_receiver, "plain"),
        _load_sender,
        _load_the_rest,
    ]
    pool = ThreadPoolExecutor(len(jobs))
    futures = [pool.submit(job) for job in jobs]
    pool.shutdown(wait=False)  # so that Ctrl-C need not wait for the jobs
    for future in futures:
        future.result()
