"""The transform and the decoder, on one thread and through the public functions."""

import statistics
import tracemalloc
from collections.abc import Iterator
from itertools import islice

import fht_cpu
import numpy as np

from benchmarks import baseline
from benchmarks.measure import Row, Timer, frames_of, interleaved, timed
from sparc_stream import GampDecoder, SparcCode, fwht
from sparc_stream.base.arrays import Array, aligned_zeros
from sparc_stream.simulation.frames import simulate

AWGN = "awgn:snr=100"


def _peer(x: Array) -> Timer:
    return timed(lambda: fht_cpu.fht(x), max(2**21 // len(x), 3))


def transform() -> Iterator[Row]:
    for name, offset in [("on a cache line", 0), ("16 bytes off one", 4)]:
        gains = []
        for order in range(12, 21):
            x = aligned_zeros(2**order + offset)[offset:]
            gains.append(interleaved(_peer(x), timed(lambda x=x: fwht(x), max(2**21 >> order, 3)), 31)[2])
        detail = " ".join(f"{gain:.2f}" for gain in gains)
        yield Row(
            f"`fwht` against `fht-cpu`, 2^12 to 2^20, {name}",
            statistics.geometric_mean(gains),
            at_least=1,
            detail=detail,
        )
        yield Row("The same, at the worst size", min(gains))


def _one_iteration(code: SparcCode, text: str, frames: int) -> Timer:
    channel, _, received = frames_of(code, text, frames)
    decoder = GampDecoder(code, channel)
    return timed(lambda: decoder.decode(received), per=int(decoder.decode(received).iterations.sum()))


def iteration() -> Iterator[Row]:
    for sections, size, text, rate in [
        (512, 64, AWGN, 1.4),
        (512, 64, "bec:0.1", 0.6),
        (512, 64, "bsc:0.1", 0.33),
        (512, 64, "z:0.1", 0.48),
        (512, 64, "bpsk:ebn0=3.5dB", 0.5),
        (512, 16, AWGN, 1.4),
        (1024, 512, AWGN, 1.3),
    ]:
        columns = sections * size
        ours = _one_iteration(SparcCode(sections, size, rate), text, max(2**20 // columns, 2))
        cost, peer, ratio = interleaved(ours, _peer(aligned_zeros(columns)), 41)
        name = f"One iteration in `fht-cpu` transforms: `{text}`, L={sections}, B={size}, R={rate}"
        yield Row(name, ratio, detail=f"{cost * 1e6:.1f} µs against {peer * 1e6:.1f}")

    code = SparcCode(512, 64, 1.4)
    channel, _, [y] = frames_of(code, AWGN, 1)
    operator = baseline.hadamard_operator(code, False)
    plain = timed(lambda: list(islice(baseline.gamp(y, operator, channel, 512, 64), 8)), per=8)
    yield Row("Speed against the NumPy baseline", interleaved(plain, _one_iteration(code, AWGN, 32), 9)[2])


def coupled() -> Iterator[Row]:
    for text, rate, coupling in [(AWGN, 2.6, "32,5,2,0.3,1.25"), ("bec:0.1", 0.74, "32,3,2,0.3,1.02")]:
        code = SparcCode(8192, 64, rate, coupling=coupling)
        channel, _, received = frames_of(code, text, 4)
        every, skipping = (GampDecoder(code, channel, skip_blocks=skip) for skip in (False, True))
        _, cost, ratio = interleaved(
            *(timed(lambda d=d, y=received: d.decode(y), per=4) for d in (every, skipping)), 5
        )
        name = f"Skipping blocks against updating all: `{text}`, L=8192, L_c=32, R={rate}"
        yield Row(name, ratio, at_least=2, detail=f"{cost * 1e3:.0f} ms a frame")


def _bytes(code: SparcCode, with_tables: bool) -> int:
    """What a code and its decoder hold, or the decoder's own peak. Kernels cannot allocate."""
    channel, _, received = frames_of(code, AWGN, 1)
    tracemalloc.start()
    fresh = SparcCode(code.sections, code.section_size, code.rate) if with_tables else code
    decoder = GampDecoder(fresh, channel)
    decoder.decode(received, posteriors=False)
    held, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    return held if with_tables else peak


def scaling() -> Iterator[Row]:
    small, large = SparcCode(512, 64, 1.4), SparcCode(5120, 64, 1.4)
    cost, _, ratio = interleaved(_one_iteration(large, AWGN, 4), _one_iteration(small, AWGN, 40), 31)
    yield Row("Time for one iteration at ten times L", ratio, detail=f"{cost * 1e6:.0f} µs")
    yield Row(
        "Memory at ten times L, with the code's tables",
        _bytes(large, True) / _bytes(small, True),
        11,
    )
    yield Row(
        "Working memory of a worker, in bytes for each of N",
        _bytes(small, False) / 2**15,
        16,
        detail="O(M) included",
    )


def typical() -> Iterator[Row]:
    for size, text, rate in [
        (64, AWGN, 1.4),
        (16, AWGN, 1.4),
        (64, "bec:0.1", 0.6),
        (64, "bpsk:ebn0=3.5dB", 0.5),
        (4, "bec:0.1", 0.42),
    ]:
        code = SparcCode(512, size, rate)
        channel, _, received = frames_of(code, text, 64)
        decoder = GampDecoder(code, channel)
        sending = timed(lambda c=code, w=channel: simulate(c, w, 0, np.arange(64)))
        _, cost, share = interleaved(
            sending, timed(lambda d=decoder, y=received: d.decode(y, posteriors=False)), 15
        )
        detail = f"source, encoder and channel add {share:.0%}"
        yield Row(
            f"Mbit/s on one core: `{text}`, L=512, B={size}, R={rate}",
            64 * code.message_bits / cost / 1e6,
            detail=detail,
        )
