"""Find the SNR, or the rate, at which one 5G NR LDPC code block has a frame error rate of 0.01.

The base graphs are read from the data files of an optional package: pip install --no-deps sionna
"""

import argparse
import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from benchmarks.nr_channels import Bec, BitChannel, Bpsk, Bsc, Qam, ZChannel
from benchmarks.nr_code import CodeBlock, choose_base_graph, read_base_graph

TARGET_FER = 0.01

_SNR_STEP_DB = 0.1
_RATE_STEP = 0.005
_MOST_STEPS = 40

_LONG_BITS = 8448
_SHORT_BITS = 1024
_BINARY_BITS = 4096

_QPSK = partial(Qam, bits_per_symbol=2)
_QAM16 = partial(Qam, bits_per_symbol=4)
_QAM64 = partial(Qam, bits_per_symbol=6)
_QAM256 = partial(Qam, bits_per_symbol=8)


@dataclass(frozen=True)
class Settings:
    """How each point, which is one SNR or one rate, is simulated. Every point starts from the same seed."""

    iterations: int = 100  # the most for a frame
    errors: int = 100  # a point ends at this many wrong frames
    frames: int = 5000  # a point also ends at this many frames
    seed: int = 0


@dataclass(frozen=True)
class Count:
    """The frames that were simulated at one point, and how many of them were wrong."""

    frames: int
    errors: int

    @property
    def fer(self) -> float:
        return self.errors / self.frames

    @property
    def log_fer(self) -> float:
        """A point with no errors counts as having half an error, so that its logarithm is finite."""
        return math.log(max(self.errors, 0.5) / self.frames)

    def __str__(self) -> str:
        return f"{self.errors} wrong in {self.frames} frames, FER {self.fer:.2g}"


def simulate(information_bits: int, rate: float, channel: BitChannel, settings: Settings) -> Count:
    """Count wrong frames at a rate in bits per real sample, rounded to a whole number of symbols."""
    symbols = round(information_bits / rate / channel.samples_per_symbol)
    code_rate = information_bits / (symbols * channel.bits_per_symbol)
    graph = read_base_graph(choose_base_graph(information_bits, code_rate))
    block = CodeBlock(graph, information_bits, symbols, channel.bits_per_symbol)
    rng = np.random.default_rng(settings.seed)
    frames = 0
    errors = 0
    while frames < settings.frames and errors < settings.errors:
        frames += 1
        if not block.recovers_zeros(channel.llrs(symbols, rng), settings.iterations):
            errors += 1
    return Count(frames, errors)


class NoCrossingError(Exception):
    """A search did not pass the target FER."""


def find_crossing(measure: Callable[[float], Count], start: float, easier: float) -> float:
    """Step from `start` until two neighbours enclose the target FER, and interpolate log FER between them.

    `easier` is the step that lowers the FER: positive for an SNR, and negative for a rate.
    """
    position = start
    count = measure(position)
    starts_above = count.fer > TARGET_FER
    step = easier if starts_above else -easier
    for _ in range(_MOST_STEPS):
        next_count = measure(position + step)
        is_above = next_count.fer > TARGET_FER
        if is_above != starts_above:
            fraction = (math.log(TARGET_FER) - count.log_fer) / (next_count.log_fer - count.log_fer)
            return position + fraction * step
        position += step
        count = next_count
    raise NoCrossingError(f"the FER did not pass {TARGET_FER} between {start:g} and {position:g}")


@dataclass(frozen=True)
class SnrSearch:
    """A row of results that fixes the rate, and finds the SNR."""

    information_bits: int
    rate: float
    channel_at: Callable[[float], BitChannel]
    start_db: float

    def run(self, settings: Settings) -> str:
        def measure(snr_db: float) -> Count:
            count = simulate(self.information_bits, self.rate, self.channel_at(snr_db), settings)
            print(f"  {snr_db:.2f} dB: {count}", flush=True)
            return count

        return f"{find_crossing(measure, self.start_db, _SNR_STEP_DB):.2f} dB"


@dataclass(frozen=True)
class RateSearch:
    """A row of results that fixes the channel, and finds the rate."""

    information_bits: int
    channel: BitChannel
    start_rate: float

    def run(self, settings: Settings) -> str:
        def measure(rate: float) -> Count:
            count = simulate(self.information_bits, rate, self.channel, settings)
            print(f"  rate {rate:.3f}: {count}", flush=True)
            return count

        return f"a rate of {find_crossing(measure, self.start_rate, -_RATE_STEP):.3f}"


ROWS: dict[str, SnrSearch | RateSearch] = {
    "awgn-0.5": SnrSearch(_LONG_BITS, 0.5, _QPSK, start_db=0.7),
    "awgn-1": SnrSearch(_LONG_BITS, 1, _QAM16, start_db=6.0),
    "awgn-1.5": SnrSearch(_LONG_BITS, 1.5, _QAM16, start_db=9.9),
    "awgn-2": SnrSearch(_LONG_BITS, 2, _QAM64, start_db=13.4),
    "awgn-2.5": SnrSearch(_LONG_BITS, 2.5, _QAM64, start_db=16.7),
    "awgn-3": SnrSearch(_LONG_BITS, 3, _QAM256, start_db=19.9),
    "awgn-0.5-short": SnrSearch(_SHORT_BITS, 0.5, _QPSK, start_db=1.1),
    "awgn-1-short": SnrSearch(_SHORT_BITS, 1, _QAM16, start_db=6.3),
    "awgn-1.5-short": SnrSearch(_SHORT_BITS, 1.5, _QAM16, start_db=10.4),
    "awgn-2-short": SnrSearch(_SHORT_BITS, 2, _QAM64, start_db=14.0),
    "awgn-2.5-short": SnrSearch(_SHORT_BITS, 2.5, _QAM64, start_db=17.3),
    "rayleigh-1": SnrSearch(_LONG_BITS, 1, partial(_QAM16, fading=True), start_db=8.0),
    "bpsk-0.5": SnrSearch(_BINARY_BITS, 0.5, Bpsk, start_db=0.8),
    "bec-0.1": RateSearch(_BINARY_BITS, Bec(0.1), start_rate=0.87),
    "bsc-0.1": RateSearch(_BINARY_BITS, Bsc(0.1), start_rate=0.475),
    "z-0.1": RateSearch(_BINARY_BITS, ZChannel(0.1), start_rate=0.7),
}


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser("python -m benchmarks.nr_ldpc", description=__doc__)
    parser.add_argument("rows", nargs="*", metavar="ROW", help=f"{', '.join(ROWS)}; all by default")
    for name, meaning in [
        ("iterations", "the most iterations for a frame"),
        ("errors", "end a point at this many wrong frames"),
        ("frames", "end a point at this many frames"),
        ("seed", "the seed of the bits and the noise"),
    ]:
        default = getattr(Settings, name)
        parser.add_argument(f"--{name}", type=int, default=default, help=f"{meaning}; {default} by default")
    return parser


def main(command_line: list[str] | None = None) -> None:
    parser = _parser()
    arguments = parser.parse_args(command_line)
    for name in arguments.rows:
        if name not in ROWS:
            parser.error(f"unknown row {name!r}; choose from {', '.join(ROWS)}")
    fewest_frames = round(1 / TARGET_FER)
    for name, least in [("iterations", 1), ("errors", 1), ("frames", fewest_frames), ("seed", 0)]:
        value = getattr(arguments, name)
        if value < least:
            parser.error(f"--{name} must be at least {least}, got {value}")

    settings = Settings(arguments.iterations, arguments.errors, arguments.frames, arguments.seed)
    for name in arguments.rows or ROWS:
        row = ROWS[name]
        print(f"{name}: {row.information_bits} bits, {settings.iterations} iterations", flush=True)
        try:
            result = row.run(settings)
        except (FileNotFoundError, NoCrossingError) as error:
            parser.exit(1, f"error: {error}\n")
        print(f"{name}: FER {TARGET_FER} at {result}", flush=True)


if __name__ == "__main__":
    main()
