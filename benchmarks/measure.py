"""What most benchmarks need: timers, simulated frames, and the Markdown table in which results are shown."""

import math
import platform
import statistics
import time
from collections.abc import Callable, Iterable
from dataclasses import KW_ONLY, dataclass
from pathlib import Path

import numpy as np

from sparc_stream import Awgn, Channel, SparcCode, parse_channel
from sparc_stream.base.arrays import Array
from sparc_stream.codes.file import preset_measurement
from sparc_stream.simulation.frames import simulate

ROOT = Path(__file__).resolve().parent.parent  # of the checkout
FIGURES = ROOT / "docs/figures"

Timer = Callable[[], float]  # each call does a job, and returns the seconds that the job took


@dataclass(frozen=True)
class Row:
    """One result. `measure` says what `value` is, and `at_most` and `at_least` are its targets, if any."""

    measure: str
    value: float
    _: KW_ONLY
    at_most: float | None = None
    at_least: float | None = None
    detail: str = ""

    @property
    def meets_target(self) -> bool:
        """A value of NaN fails, even in a row with no target."""
        lowest = -math.inf if self.at_least is None else self.at_least
        highest = math.inf if self.at_most is None else self.at_most
        return lowest <= self.value <= highest

    def __str__(self) -> str:
        bounds = []
        if self.at_least is not None:
            bounds.append(f"≥ {self.at_least:g}")
        if self.at_most is not None:
            bounds.append(f"≤ {self.at_most:g}")
        target = ", ".join(bounds)
        if not self.meets_target:
            target += " MISSED"
        # Three significant digits would give a larger value an exponent.
        value = f"{self.value:.3g}" if self.value < 999 else f"{self.value:,.0f}"
        return f"| {self.measure} | {value} | {target} | {self.detail} |"


def print_table(rows: Iterable[Row]) -> bool:
    """Print each row as it comes, and return whether every row meets its target."""
    print("| Measure | Result | Target | Detail |\n|---|---|---|---|", flush=True)
    all_targets_met = True
    for row in rows:
        print(row, flush=True)
        if not row.meets_target:
            all_targets_met = False
    return all_targets_met


def hardware() -> str:
    """A line that names the processor, the versions of Python and Numba, and what Numba compiles for."""
    import numba

    versions = f"Python {platform.python_version()}, Numba {numba.__version__}"
    target = numba.config.CPU_NAME or "this processor"
    return f"{_processor()}; {versions}, compiled for {target}"


def _processor() -> str:
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    core_models = [line.partition(": ")[2] for line in lines if line.startswith("model name")]
    if not core_models:
        return platform.processor()
    return f"{len(core_models)} × {core_models[0]}"


def timed(action: Callable[[], object], *, repeats: int = 1, per: float = 1) -> Timer:
    """Make a timer that calls `action` `repeats` times, and gives the mean elapsed seconds.

    If one call does several units of work, such as frames, `per` is their number and the time is for one.
    """

    def timer() -> float:
        began = time.perf_counter()
        for _ in range(repeats):
            action()
        return (time.perf_counter() - began) / repeats / per

    return timer


@dataclass(frozen=True)
class Comparison:
    """The medians of two timers over several rounds."""

    first_seconds: float
    second_seconds: float
    ratio: float  # the median of each round's first / second; it is above 1 if the second job is faster


def interleaved(first: Timer, second: Timer, *, rounds: int) -> Comparison:
    """Run two timers by turns, so that a drift in the host's load affects both alike.

    One extra round comes first, to warm up, and is not counted.
    """
    first()
    second()
    first_times = []
    second_times = []
    for _ in range(rounds):
        first_times.append(first())
        second_times.append(second())
    ratios = [a / b for a, b in zip(first_times, second_times, strict=True)]
    return Comparison(
        first_seconds=statistics.median(first_times),
        second_seconds=statistics.median(second_times),
        ratio=statistics.median(ratios),
    )


@dataclass(frozen=True)
class SimulatedFrames:
    channel: Channel
    sent: Array  # the symbols, as (frames, L)
    received: Array  # the channel's output, as (frames, samples)


def simulated_frames(code: SparcCode, channel_text: str, count: int) -> SimulatedFrames:
    """Send random messages through a channel. The seed is fixed, so every run has the same frames."""
    channel = parse_channel(channel_text, code.rate)
    sent, received, _ = simulate(code, channel, seed=0, frame_numbers=np.arange(count))
    return SimulatedFrames(channel, sent, received)


def needed_snr_db(preset: str) -> float:
    """The SNR at which a preset for AWGN was measured to work, as its file records."""
    channel = parse_channel(preset_measurement(preset).channel)
    assert isinstance(channel, Awgn)
    assert channel.snr_db is not None
    return channel.snr_db
