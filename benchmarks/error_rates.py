"""What the decoder's shortcuts and the receiver's estimates cost in errors, on the same frames each time."""

import bisect
import functools
import os
import tempfile
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from benchmarks.measure import Row, frames_of
from benchmarks.versions import python
from sparc_stream import Channel, GampDecoder, SparcCode, load_code, parse_channel, save_code, sign_map
from sparc_stream.base.arrays import Array
from sparc_stream.base.fault_log import FaultLog
from sparc_stream.codes.file import preset_measurement
from sparc_stream.decoders.amp import decoder_named, suited_decoder
from sparc_stream.experiments.plotting import new_figure, save_figure
from sparc_stream.experiments.trials import Trial
from sparc_stream.formats.samples import SAMPLE_TYPES
from sparc_stream.io.base import Chunk
from sparc_stream.radio.receiving.deframers import Marking
from sparc_stream.radio.receiving.receiver import Receiver
from sparc_stream.radio.waveforms.plain import Plain
from sparc_stream.scores import BlindScore, Score
from sparc_stream.simulation.frames import random_symbols


def _decode(decoder: GampDecoder, received: Array) -> dict[str, Array]:
    with ThreadPoolExecutor(2) as pool:
        parts = list(
            pool.map(lambda part: decoder.decode(part, posteriors=False), np.array_split(received, 8))
        )
    names = "symbols", "iterations", "converged", "estimated_ser"
    return {name: np.concatenate([getattr(part, name) for part in parts]) for name in names}


def _wrong(result: dict[str, Array], sent: Array) -> Array:
    return (result["symbols"] != sent).any(axis=1)


def operating_points() -> Iterator[Row]:
    points = [
        ("awgn:snr=100", 1.4),
        ("bec:0.1", 0.6),
        ("bsc:0.1", 0.33),
        ("z:0.1", 0.48),
        ("bpsk:ebn0=3.5dB", 0.5),
    ]
    for size, text, rate in [*((64, *point) for point in points), (2, "bsc:0.1", 0.2), (2, "bec:0.1", 0.38)]:
        code = SparcCode(512, size, rate)
        channel, sent, received = frames_of(code, text, 10_000)
        result = _decode(GampDecoder(code, channel), received)
        wrong = _wrong(result, sent)
        detail = f"{np.sum(wrong & result['converged'])} of them flagged as converged"
        yield Row(
            f"Wrong frames in 10,000: `{text}`, B={size}, R={rate}",
            wrong.sum(),
            20 if size == 64 else None,
            detail=detail,
        )


def stopping() -> Iterator[Row]:
    """Against a decoder that updates every block until it is certain or reaches t_max."""
    for text, code, frames in [
        ("awgn:snr=100", SparcCode(512, 64, 1.57), 2000),
        ("bec:0.1", SparcCode(512, 64, 0.655), 2000),
        ("bsc:0.1", SparcCode(512, 64, 0.372), 2000),
        ("bec:0.1", SparcCode(512, 64, 0.8), 200),
        ("awgn:snr=100", SparcCode(2048, 64, 2.68, coupling="16,5,2,0.3,1.25"), 400),
    ]:
        channel, sent, received = frames_of(code, text, frames)
        quick = _decode(GampDecoder(code, channel), received)
        full = _decode(GampDecoder(code, channel, tolerance=0, patience=10**6, skip_blocks=False), received)
        before, after = _wrong(full, sent), _wrong(quick, sent)
        moved = f"{np.sum(after & ~before)} of {frames} frames lost, {np.sum(before & ~after)} gained"
        spent = f"{full['iterations'].mean():.0f} to {quick['iterations'].mean():.0f} iterations"
        name = f"FER with early stops: `{text}`, R={code.rate:.3g}{', coupled' * bool(code.coupling)}"
        yield Row(name, after.mean(), detail=f"{before.mean():.4g} without; {moved}; {spent}")


_DECODE_A_FILE = """
import sys, warnings, numpy, sparc_stream as s
warnings.simplefilter("ignore")
folder, channel, decoder, out = sys.argv[1:]
code = s.load_code(f"{folder}/code.toml")
decoder = getattr(s, decoder)(code, s.parse_channel(channel, code.rate))
result = decoder.decode(numpy.load(f"{folder}/received.npy"), posteriors=False)
numpy.savez(f"{folder}/{out}", symbols=result.symbols, converged=result.converged)
"""


_RATES = "0.5", "1", "1.5", "2", "2.5"


def _below_its_need(preset: str) -> str:
    return f"awgn:{parse_channel(preset_measurement(preset).channel).snr_db - 0.3:.4g}dB"


def same_frames() -> Iterator[Row]:
    """Against the decoder of the commit that $AGAINST names, on codes near their thresholds."""
    commit = os.environ.get("AGAINST", "HEAD")
    for name, code, text, frames in [
        ("L=512, B=64, R=1.3", SparcCode(512, 64, 1.3), "awgn:snr=11", 4000),
        ("L=512, B=64, R=0.655", SparcCode(512, 64, 0.655), "bec:0.1", 2000),
        ("L=512, B=64, R=0.372", SparcCode(512, 64, 0.372), "bsc:0.1", 2000),
        ("coupled, L=2048", SparcCode(2048, 64, 2.68, coupling="16,5,2,0.3,1.25"), "awgn:snr=100", 600),
        ("coupled, L=4096", SparcCode(4096, 64, 0.745, coupling="16,3,2,0.3,1.02"), "bec:0.1", 300),
        *(
            (f"`{preset}`", load_code(preset), text, frames)
            for preset, text, frames in [
                ("awgn-20dB-long", "awgn:19.75dB", 80),
                ("awgn-20dB-short", "awgn:19.4dB", 3000),
                ("bec-0.1-short", "bec:0.12", 3000),
                ("r0.5", "awgn:0.55dB", 2000),
                ("r1", "awgn:5.65dB", 4000),
                ("r1.5", "awgn:9.4dB", 2000),
                ("r2", "awgn:13.05dB", 2000),
                ("r2.5", "awgn:16.55dB", 2000),
                *((f"r{rate}-short", _below_its_need(f"r{rate}-short"), 5000) for rate in _RATES),
            ]
        ),
    ]:
        _, sent, received = frames_of(code, text, frames)
        with tempfile.TemporaryDirectory() as folder:
            save_code(code, f"{folder}/code.toml")
            np.save(f"{folder}/received.npy", received)
            task = "-c", _DECODE_A_FILE, folder, text, decoder_named(suited_decoder(code)).__name__
            for child in python(*task, "before", commit=commit), python(*task, "after"):
                child.communicate()
            old, new = (dict(np.load(f"{folder}/{each}.npz")) for each in ("before", "after"))
        before, after = _wrong(old, sent), _wrong(new, sent)
        moved = f"{np.sum(after & ~before)} of {frames} frames lost, {np.sum(before & ~after)} gained"
        false = (
            f"{np.sum(before & old['converged'])} and {np.sum(after & new['converged'])} wrong but converged"
        )
        yield Row(
            f"FER: {name}, `{text}`",
            after.mean(),
            detail=f"{before.mean():.4g} at {commit}; {moved}; {false}",
        )


def snr_for_fer(fer_at: Callable[[float], float], grid: Array, target: float = 0.1) -> float:
    """In dB, by interpolating the logarithm of the FER between the two points of the grid that bracket it."""
    log_fer = functools.cache(lambda snr: np.log(max(fer_at(snr), 1e-4)))
    above = bisect.bisect(grid, False, key=lambda snr: bool(log_fer(snr) < np.log(target)))
    if not 0 < above < len(grid):
        raise RuntimeError(f"the grid {grid} does not bracket FER {target}")
    pair = grid[above - 1 : above + 1]
    return float(np.interp(-np.log(target), [-log_fer(snr) for snr in pair], pair))


def _receiver_losses(name: str, rate: float, kind: str, grid: Array, frames: int = 1500) -> Iterator[Row]:
    code, sample_type = SparcCode(512, 64, rate), SAMPLE_TYPES[kind]
    sent = random_symbols(code, 0, np.arange(frames))
    codewords = code.encode(sent)
    plain = Plain(code, sample_type.width)
    clean = plain.modulate(sign_map(codewords) if name == "bpsk" else codewords).view("f4")
    noise = np.random.default_rng(0).standard_normal(clean.shape, np.float32)

    def fer(snr: float, known: bool, found: bool) -> float:
        channel: Channel = parse_channel(f"{name}:{snr}dB" if known else name)
        air = clean + np.float32(10 ** (-snr / 20)) * noise
        received = air[:, 128 : 128 + code.length]
        if found:
            gain = 0.3 * np.exp(1j) if sample_type.width == 2 else -0.3
            items = (air.view(sample_type.item).ravel() * gain).astype(sample_type.item)
            frames_found = Receiver([plain], channel, sample_type, Marking(), FaultLog()).feed(
                Chunk(items, 0)
            )
            received = np.array([frame.samples for frame in frames_found])
        right = {row.tobytes() for row in sent}
        return (
            1
            - sum(row.tobytes() in right for row in _decode(GampDecoder(code, channel), received)["symbols"])
            / frames
        )

    ideal = snr_for_fer(lambda snr: fer(snr, True, False), grid)
    if sample_type.width == 1:
        estimated = snr_for_fer(lambda snr: fer(snr, False, False), grid)
        yield Row(f"Loss from estimating the noise, dB: `{name}`, R={rate}", estimated - ideal, 0.1)
    searched = snr_for_fer(lambda snr: fer(snr, True, True), grid)
    detail = f"the preamble is {128 / code.length:.1%} more samples"
    yield Row(
        f"Loss from finding frames, gain and phase, dB: `{name}`, {kind}",
        searched - ideal,
        0.1,
        detail=detail,
    )


def receiver() -> Iterator[Row]:
    for kind in ("float32", "complex64"):
        yield from _receiver_losses("awgn", 1.4, kind, np.array([10.6, 10.9, 11.2, 11.5]))
        yield from _receiver_losses("bpsk", 0.5, kind, np.array([2.5, 2.7, 2.9, 3.1]))


def coverage() -> Iterator[Row]:
    """Of the 95% limits, over runs drawn from 60,000 decoded frames, whose rates count as true."""
    rng = np.random.default_rng(0)
    for name, code, text in [
        ("a floor", SparcCode(256, 16, 0.7), "awgn:snr=5"),
        ("a waterfall", SparcCode(256, 16, 0.63), "bec:0.1"),
        ("both at once", SparcCode(256, 16, 1.4), "awgn:snr=15"),
    ]:
        trial = Trial(code, parse_channel(text))
        counts = np.vstack([trial.counts(first, first + 1000) for first in range(0, 60_000, 1000)])
        truth, shares = Score.of(counts, code), []
        for frames in (10, 100, 1000, 10_000):
            runs = [Score.of(counts[rng.integers(len(counts), size=frames)], code) for _ in range(2000)]
            for rate in ("ser", "ber"):
                low, high = np.transpose([getattr(run, f"{rate}_interval") for run in runs])
                shares.append(np.mean((low <= getattr(truth, rate)) & (getattr(truth, rate) <= high)))
        detail = f"SER {truth.ser:.2g}, FER {truth.fer:.2g}"
        yield Row(f"Least coverage of SER and BER, %: {name}", 100 * min(shares), at_least=93, detail=detail)


def blind() -> Iterator[Row]:
    """Also draws docs/figures/blind.png."""
    figure, [axes] = new_figure(size=(6, 5))
    line = np.array([1e-4, 1])
    axes.fill_between(line, 0.75 * line, 1.25 * line, color="0.88", label="within 25%")
    for text, threshold in [
        ("awgn:snr=100", 1.623),
        ("bec:0.1", 0.669),
        ("bsc:0.1", 0.387),
        ("z:0.1", 0.561),
        ("bpsk:snr=2", 0.535),
    ]:
        pairs = []
        for share in [*np.arange(0.92, 1.03, 0.01), 1.05, 1.1, 1.2, 1.3, 1.5, 2, 4]:
            code = SparcCode(512, 64, share * threshold)
            channel, sent, received = frames_of(code, text, 200)
            result, estimate = _decode(GampDecoder(code, channel), received), BlindScore(code)
            estimate.add(result)
            pairs.append((np.mean(result["symbols"] != sent), estimate.score.ser))
        axes.plot(*np.transpose([pair for pair in pairs if pair[0]]), "o", ms=4, label=text)
        worst = max(abs(guess / truth - 1) for truth, guess in pairs if 0.01 <= truth <= 0.5)
        yield Row(f"Worst error of the blind SER from 0.01 to 0.5, %: `{text}`", 100 * worst, 25)
    axes.set(
        xscale="log",
        yscale="log",
        xlim=(5e-4, 1),
        ylim=(5e-4, 1),
        xlabel="measured SER",
        ylabel="blind estimate",
    )
    axes.set_title("L=512, B=64; 200 frames at each rate", size=11)
    axes.legend()
    save_figure(figure, "docs/figures/blind.png")
