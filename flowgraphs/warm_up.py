"""What `sparc-stream compile` runs: a small job for each family of kernels, which puts them in the cache."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np

from sparc_stream import Flowgraph, GampDecoder, SparcCode, blocks, fwht, load_code, parse_channel
from sparc_stream.delivery.repair import erasure_code
from sparc_stream.simulation.frames import simulate

_CODE = SparcCode(512, 4, 0.2)


def _decode(code: SparcCode) -> None:
    GampDecoder(code, parse_channel("awgn:20dB")).decode(np.empty((0, code.length)))


def _receive(waveform: str) -> None:
    blocks.Demodulator(_CODE, waveform=waveform).start()


def _send() -> None:
    for name in ("r1-short", "bec-0.1"):
        simulate(load_code(name), parse_channel("bec:0.1"), 0, np.arange(1))
    graph = Flowgraph()
    modulator = blocks.Modulator(_CODE, "ofdm", peak=6)
    graph.connect(blocks.RandomSource(_CODE, frames=1), blocks.Encoder(_CODE), modulator, blocks.ArraySink())
    graph.run()


def _others() -> None:
    _decode(load_code("bec-0.1"))
    fwht(np.zeros(4, np.float32))
    erasure_code.load_kernels()
    for block in (blocks.InterferenceFilter(), blocks.Tuner(), blocks.RadioSimulator(10, clock_ppm=1)):
        block.start()


def warm_up() -> None:
    """The largest kernels are compiled by processes of their own, so each has a thread to wait for it."""
    pool = ThreadPoolExecutor(6)
    jobs = [
        pool.submit(_decode, _CODE),
        pool.submit(_receive, "ofdm"),
        pool.submit(_receive, "pilots"),
        pool.submit(_receive, "plain"),
        pool.submit(_send),
        pool.submit(_others),
    ]
    pool.shutdown(wait=False)  # so that Ctrl-C need not wait for them
    for job in jobs:
        job.result()
