"""The speed and memory of the transform and the decoder, on one thread and through the public functions.

The yardstick is the fast Hadamard transform of another package, `fht-cpu`. N is a code's L·B columns, M is
its samples, and L_c is a coupled code's column blocks.
"""

import statistics
import tracemalloc
from collections.abc import Iterator
from itertools import islice

import fht_cpu
import numpy as np

from benchmarks import baseline
from benchmarks.measure import Row, Timer, interleaved, simulated_frames, timed
from sparc_stream import GampDecoder, SparcCode, fwht
from sparc_stream.base.arrays import Array, aligned_zeros
from sparc_stream.simulation.frames import simulate

_AWGN = "awgn:snr=100"


def _transform_repeats(x: Array) -> int:
    """A short transform is repeated, so that each timing covers about two million points."""
    return max(2**21 // len(x), 3)


def _fht_cpu_timer(x: Array) -> Timer:
    return timed(lambda: fht_cpu.fht(x), repeats=_transform_repeats(x))


def _fwht_timer(x: Array) -> Timer:
    return timed(lambda: fwht(x), repeats=_transform_repeats(x))


def transform() -> Iterator[Row]:
    """Time `fwht` by turns with `fht-cpu` at each size, on aligned arrays and on misaligned ones."""
    for alignment, floats_off in [("on a cache line", 0), ("16 bytes off one", 4)]:
        speed_ups = []
        for order in range(12, 21):
            x = aligned_zeros(2**order + floats_off)[floats_off:]
            speed_ups.append(interleaved(_fht_cpu_timer(x), _fwht_timer(x), rounds=31).ratio)
        yield Row(
            f"`fwht` against `fht-cpu`, 2^12 to 2^20, {alignment}",
            statistics.geometric_mean(speed_ups),
            at_least=1,
            detail=" ".join(f"{speed_up:.2f}" for speed_up in speed_ups),
        )
        yield Row("The same, at the worst size", min(speed_ups))


def _iteration_timer(code: SparcCode, channel_text: str, frames: int) -> Timer:
    """Make a timer that decodes a batch, and divides the time by the iterations of all its frames."""
    batch = simulated_frames(code, channel_text, frames)
    decoder = GampDecoder(code, batch.channel)
    iterations = int(decoder.decode(batch.received).iterations.sum())
    return timed(lambda: decoder.decode(batch.received), per=iterations)


def iteration() -> Iterator[Row]:
    """Time one iteration of the decoder against an `fht-cpu` transform of N points, and against NumPy."""
    for sections, section_size, channel_text, rate in [
        (512, 64, _AWGN, 1.4),
        (512, 64, "bec:0.1", 0.6),
        (512, 64, "bsc:0.1", 0.33),
        (512, 64, "z:0.1", 0.48),
        (512, 64, "bpsk:ebn0=3.5dB", 0.5),
        (512, 16, _AWGN, 1.4),
        (1024, 512, _AWGN, 1.3),
    ]:
        columns = sections * section_size
        frames = max(2**20 // columns, 2)
        ours = _iteration_timer(SparcCode(sections, section_size, rate), channel_text, frames)
        times = interleaved(ours, _fht_cpu_timer(aligned_zeros(columns)), rounds=41)
        case = f"`{channel_text}`, L={sections}, B={section_size}, R={rate}"
        yield Row(
            f"One iteration in `fht-cpu` transforms: {case}",
            times.ratio,
            detail=f"{times.first_seconds * 1e6:.1f} µs against {times.second_seconds * 1e6:.1f}",
        )
    yield _baseline_row()


def _baseline_row() -> Row:
    code = SparcCode(512, 64, 1.4)
    batch = simulated_frames(code, _AWGN, 1)
    [received] = batch.received
    operator = baseline.hadamard_operator(code, binary=False)
    iterations = 8

    def decode_in_numpy() -> list[Array]:
        steps = baseline.gamp(received, operator, batch.channel, code.sections, code.section_size)
        return list(islice(steps, iterations))

    in_numpy = timed(decode_in_numpy, per=iterations)
    times = interleaved(in_numpy, _iteration_timer(code, _AWGN, frames=32), rounds=9)
    return Row("Speed against the NumPy baseline", times.ratio)


def coupled() -> Iterator[Row]:
    """Time the decoding of long coupled codes with every block updated, by turns with `skip_blocks`."""
    yield _skipping_row(_AWGN, rate=2.6, coupling="32,5,2,0.3,1.25")
    yield _skipping_row("bec:0.1", rate=0.74, coupling="32,3,2,0.3,1.02")


def _skipping_row(channel_text: str, rate: float, coupling: str) -> Row:
    frames = 4
    code = SparcCode(8192, 64, rate, coupling=coupling)
    batch = simulated_frames(code, channel_text, frames)
    updating_all = GampDecoder(code, batch.channel, skip_blocks=False)
    skipping = GampDecoder(code, batch.channel, skip_blocks=True)
    times = interleaved(
        timed(lambda: updating_all.decode(batch.received), per=frames),
        timed(lambda: skipping.decode(batch.received), per=frames),
        rounds=5,
    )
    return Row(
        f"Skipping blocks against updating all: `{channel_text}`, L=8192, L_c=32, R={rate}",
        times.ratio,
        at_least=2,
        detail=f"{times.second_seconds * 1e3:.0f} ms a frame",
    )


def _bytes_held_with_tables(code: SparcCode) -> int:
    """The memory that a new code of this size and its decoder hold, once they have decoded a frame."""
    batch = simulated_frames(code, _AWGN, 1)
    tracemalloc.start()
    new_code = SparcCode(code.sections, code.section_size, code.rate)
    decoder = GampDecoder(new_code, batch.channel)
    decoder.decode(batch.received, posteriors=False)
    held, _ = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    return held


def _peak_bytes_of_decoder(code: SparcCode) -> int:
    """The most memory that a new decoder takes for a frame, apart from the code's tables."""
    batch = simulated_frames(code, _AWGN, 1)
    tracemalloc.start()
    decoder = GampDecoder(code, batch.channel)
    decoder.decode(batch.received, posteriors=False)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    return peak


def scaling() -> Iterator[Row]:
    """Measure how an iteration's time and the memory grow with ten times the sections.

    `tracemalloc` sees all of the decoder's memory, since its kernels cannot allocate.
    """
    small = SparcCode(512, 64, 1.4)
    large = SparcCode(5120, 64, 1.4)
    times = interleaved(
        _iteration_timer(large, _AWGN, frames=4), _iteration_timer(small, _AWGN, frames=40), rounds=31
    )
    yield Row(
        "Time for one iteration at ten times L", times.ratio, detail=f"{times.first_seconds * 1e6:.0f} µs"
    )
    yield Row(
        "Memory at ten times L, with the code's tables",
        _bytes_held_with_tables(large) / _bytes_held_with_tables(small),
        at_most=11,
    )
    yield Row(
        "Working memory of a worker, in bytes for each of N",
        _peak_bytes_of_decoder(small) / (small.sections * small.section_size),
        at_most=16,
        detail="O(M) included",
    )


def typical() -> Iterator[Row]:
    """Measure the decoder's bit rate for some plain codes, by turns with the simulation of their frames."""
    yield _bit_rate_row(_AWGN, section_size=64, rate=1.4)
    yield _bit_rate_row(_AWGN, section_size=16, rate=1.4)
    yield _bit_rate_row("bec:0.1", section_size=64, rate=0.6)
    yield _bit_rate_row("bpsk:ebn0=3.5dB", section_size=64, rate=0.5)
    yield _bit_rate_row("bec:0.1", section_size=4, rate=0.42)


def _bit_rate_row(channel_text: str, section_size: int, rate: float) -> Row:
    frames = 64
    code = SparcCode(512, section_size, rate)
    batch = simulated_frames(code, channel_text, frames)
    decoder = GampDecoder(code, batch.channel)
    simulating = timed(lambda: simulate(code, batch.channel, seed=0, frame_numbers=np.arange(frames)))
    decoding = timed(lambda: decoder.decode(batch.received, posteriors=False))
    times = interleaved(simulating, decoding, rounds=15)
    return Row(
        f"Mbit/s on one core: `{channel_text}`, L=512, B={section_size}, R={rate}",
        frames * code.message_bits / times.second_seconds / 1e6,
        detail=f"source, encoder and channel add {times.ratio:.0%}",
    )
