"""The jobs that speedups.py times. For each line on standard input, a job prints the seconds of one turn.

    python timed_jobs.py decoder CODE CHANNEL FRAMES_PER_BATCH
    python timed_jobs.py decode OPTION...

The second release runs this file too, so it may use only what that release has. CHANNEL is a channel text,
or else law:SNR or subclass:SNR for the two channels below, with a linear SNR.
"""

import itertools
import os
import sys
import time
from collections.abc import Iterator

os.environ["OPENBLAS_NUM_THREADS"] = "1"  # the command sets this too; it must come before NumPy is imported

import numpy as np
from scipy.stats import norm

from sparc_stream import Awgn, Channel, GampDecoder, VampDecoder, load_code, parse_channel
from sparc_stream.cli import app
from sparc_stream.simulation.frames import simulate

_BATCHES = 8


class Law(Channel):
    """AWGN as a user would write it, from its probability law."""

    binary_input = False

    def __init__(self, snr: float) -> None:
        self.deviation = snr**-0.5

    def sample(self, x: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        return rng.normal(x, self.deviation)

    def log_likelihood(self, y: np.ndarray, x: np.ndarray | float) -> np.ndarray:
        return norm.logpdf(y, x, self.deviation)


class Subclass(Awgn):
    """AWGN as a user's subclass, which the decoder treats like any other channel of a user's own."""


def _channel(text: str) -> Channel:
    kind, _, snr = text.partition(":")
    if kind == "law":
        return Law(float(snr))
    if kind == "subclass":
        return Subclass(float(snr))
    return parse_channel(text)


def time_decoder(code_name: str, channel_text: str, frames_per_batch: str) -> Iterator[float]:
    """In each turn, decode the next of a few batches on one core, and yield the seconds per frame."""
    os.sched_setaffinity(0, [min(os.sched_getaffinity(0))])  # a shared host's cores differ in speed
    code = load_code(code_name)
    channel = _channel(channel_text)
    decoder = VampDecoder(code, channel) if code.outer else GampDecoder(code, channel)
    _, received, _ = simulate(code, channel, 0, np.arange(_BATCHES * int(frames_per_batch)))
    for batch in itertools.cycle(np.split(received, _BATCHES)):
        began = time.perf_counter()
        decoder.decode(batch)
        yield (time.perf_counter() - began) / len(batch)


def time_decode_command(*options: str) -> Iterator[float]:
    """In each turn, run the `decode` command inside this process, and yield its seconds."""
    while True:
        began = time.perf_counter()
        status = app(["decode", *options], standalone_mode=False)
        if status:
            raise RuntimeError(f"decode exited with {status}")
        yield time.perf_counter() - began


def main() -> None:
    job, *arguments = sys.argv[1:]
    if job == "decoder":
        turns = time_decoder(*arguments)
    elif job == "decode":
        turns = time_decode_command(*arguments)
    else:
        sys.exit(f"unknown job {job!r}; choose decoder or decode")
    for _ in sys.stdin:
        print(next(turns), flush=True)


if __name__ == "__main__":
    main()
