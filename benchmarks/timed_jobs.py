"""A job that any release can run. For each line on its standard input, it prints the seconds of one turn.

python timed_jobs.py decoder CODE CHANNEL FRAMES
python timed_jobs.py decode OPTION...
"""

import itertools
import os
import sys
import time
from collections.abc import Iterator

os.environ["OPENBLAS_NUM_THREADS"] = "1"  # as the command has it

import numpy as np
from scipy.stats import norm

from sparc_stream import Awgn, Channel, GampDecoder, VampDecoder, load_code, parse_channel
from sparc_stream.cli import app
from sparc_stream.simulation.frames import simulate

_BATCHES = 8


class Law(Channel):
    """AWGN as a user would write it."""

    binary_input = False

    def __init__(self, snr: float) -> None:
        self.deviation = snr**-0.5

    def sample(self, x: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        return rng.normal(x, self.deviation)

    def log_likelihood(self, y: np.ndarray, x: np.ndarray) -> np.ndarray:
        return norm.logpdf(y, x, self.deviation)


class Subclass(Awgn):
    pass


def _channel(text: str) -> Channel:
    kind, _, snr = text.partition(":")
    own = {"law": Law, "subclass": Subclass}
    return own[kind](float(snr)) if kind in own else parse_channel(text)


def decoder(path: str, text: str, frames: str) -> Iterator[float]:
    """The time for one frame, on one thread."""
    os.sched_setaffinity(0, [min(os.sched_getaffinity(0))])  # a shared host's cores differ in speed
    code, channel = load_code(path), _channel(text)
    decode = (VampDecoder if code.outer else GampDecoder)(code, channel).decode
    _, received, _ = simulate(code, channel, 0, np.arange(_BATCHES * int(frames)))
    for batch in itertools.cycle(np.split(received, _BATCHES)):
        began = time.perf_counter()
        decode(batch)
        yield (time.perf_counter() - began) / len(batch)


def decode(*options: str) -> Iterator[float]:
    while True:
        began = time.perf_counter()
        if status := app(["decode", *options], standalone_mode=False):
            raise RuntimeError(f"decode exited with {status}")
        yield time.perf_counter() - began


if __name__ == "__main__":
    name, *arguments = sys.argv[1:]
    turns = {"decoder": decoder, "decode": decode}[name](*arguments)
    for _ in sys.stdin:
        print(next(turns), flush=True)
