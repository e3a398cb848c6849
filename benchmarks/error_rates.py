"""What the decoder's shortcuts and the receiver's estimates cost in errors, and how true the scores are.

Messages and noise are seeded, so that the two sides of a comparison have the same frames.
"""

import functools
import os
import tempfile
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from benchmarks.measure import FIGURES, Row, needed_snr_db, simulated_frames
from benchmarks.thresholds import threshold_by_bisection
from benchmarks.versions import start_python
from sparc_stream import Channel, GampDecoder, SparcCode, load_code, parse_channel, save_code, sign_map
from sparc_stream.base.arrays import Array
from sparc_stream.base.fault_log import FaultLog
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

_PREAMBLE_SAMPLES = 128  # real samples, in a frame of the `plain` waveform


@dataclass(frozen=True)
class _Decoded:
    """The decoder's results, with a row or an entry for each frame."""

    symbols: Array
    iterations: Array
    converged: Array
    estimated_ser: Array


def _decode(decoder: GampDecoder, received: Array) -> _Decoded:
    """Decode the frames on two threads."""
    decode_batch = functools.partial(decoder.decode, posteriors=False)
    with ThreadPoolExecutor(2) as pool:
        results = list(pool.map(decode_batch, np.array_split(received, 8)))
    return _Decoded(
        symbols=np.concatenate([result.symbols for result in results]),
        iterations=np.concatenate([result.iterations for result in results]),
        converged=np.concatenate([result.converged for result in results]),
        estimated_ser=np.concatenate([result.estimated_ser for result in results]),
    )


def _is_wrong(decided: Array, sent: Array) -> Array:
    """For each frame, whether any of its symbols is wrong."""
    return (decided != sent).any(axis=1)


def _lost_and_gained(wrong_before: Array, wrong_after: Array) -> str:
    lost = np.count_nonzero(wrong_after & ~wrong_before)
    gained = np.count_nonzero(wrong_before & ~wrong_after)
    return f"{lost} of {len(wrong_before)} frames lost, {gained} gained"


def operating_points() -> Iterator[Row]:
    """Count the wrong frames of plain codes with L=512, at a working rate for each channel."""
    frames = 10_000
    for channel_text, section_size, rate, most_wrong in [
        ("awgn:snr=100", 64, 1.4, 20),
        ("bec:0.1", 64, 0.6, 20),
        ("bsc:0.1", 64, 0.33, 20),
        ("z:0.1", 64, 0.48, 20),
        ("bpsk:ebn0=3.5dB", 64, 0.5, 20),
        ("bsc:0.1", 2, 0.2, None),
        ("bec:0.1", 2, 0.38, None),
    ]:
        code = SparcCode(512, section_size, rate)
        batch = simulated_frames(code, channel_text, frames)
        decoded = _decode(GampDecoder(code, batch.channel), batch.received)
        wrong = _is_wrong(decoded.symbols, batch.sent)
        yield Row(
            f"Wrong frames in {frames:,}: `{channel_text}`, B={section_size}, R={rate}",
            wrong.sum(),
            at_most=most_wrong,
            detail=f"{np.count_nonzero(wrong & decoded.converged)} of them flagged as converged",
        )


def stopping() -> Iterator[Row]:
    """Decode the same frames with the early stops and the skipping of blocks, and without them.

    Without them, the decoder updates every block until it is certain or reaches its limit on iterations.
    """
    for channel_text, code, frames in [
        ("awgn:snr=100", SparcCode(512, 64, 1.57), 2000),
        ("bec:0.1", SparcCode(512, 64, 0.655), 2000),
        ("bsc:0.1", SparcCode(512, 64, 0.372), 2000),
        ("bec:0.1", SparcCode(512, 64, 0.8), 200),
        ("awgn:snr=100", SparcCode(2048, 64, 2.68, coupling="16,5,2,0.3,1.25"), 400),
    ]:
        batch = simulated_frames(code, channel_text, frames)
        quick = _decode(GampDecoder(code, batch.channel), batch.received)
        full_decoder = GampDecoder(code, batch.channel, tolerance=0, patience=10**6, skip_blocks=False)
        full = _decode(full_decoder, batch.received)
        wrong_when_quick = _is_wrong(quick.symbols, batch.sent)
        wrong_when_full = _is_wrong(full.symbols, batch.sent)

        measure = f"FER with early stops: `{channel_text}`, R={code.rate:.3g}"
        if code.coupling:
            measure += ", coupled"
        details = [
            f"{wrong_when_full.mean():.4g} without",
            _lost_and_gained(wrong_when_full, wrong_when_quick),
            f"{full.iterations.mean():.0f} to {quick.iterations.mean():.0f} iterations",
        ]
        yield Row(measure, wrong_when_quick.mean(), detail="; ".join(details))


# Earlier commits run this script too, so it uses only public names that the second release has.
_DECODE_SCRIPT = """
import sys, warnings
import numpy as np
import sparc_stream

warnings.simplefilter("ignore")
folder, channel_text, decoder_class, out = sys.argv[1:]
code = sparc_stream.load_code(f"{folder}/code.toml")
channel = sparc_stream.parse_channel(channel_text, code.rate)
decoder = getattr(sparc_stream, decoder_class)(code, channel)
result = decoder.decode(np.load(f"{folder}/received.npy"), posteriors=False)
np.savez(f"{folder}/{out}", symbols=result.symbols, converged=result.converged)
"""


def same_frames() -> Iterator[Row]:
    """Decode the same frames with this checkout and with the commit that $AGAINST names, or else HEAD.

    The codes are near their thresholds, where a change in the decoder shows most.
    """
    commit = os.environ.get("AGAINST", "HEAD")
    for name, code, channel_text, frames in [
        ("L=512, B=64, R=1.3", SparcCode(512, 64, 1.3), "awgn:snr=11", 4000),
        ("L=512, B=64, R=0.655", SparcCode(512, 64, 0.655), "bec:0.1", 2000),
        ("L=512, B=64, R=0.372", SparcCode(512, 64, 0.372), "bsc:0.1", 2000),
        ("coupled, L=2048", SparcCode(2048, 64, 2.68, coupling="16,5,2,0.3,1.25"), "awgn:snr=100", 600),
        ("coupled, L=4096", SparcCode(4096, 64, 0.745, coupling="16,3,2,0.3,1.02"), "bec:0.1", 300),
    ]:
        yield _same_frames_row(commit, name, code, channel_text, frames)
    for preset, channel_text, frames in [
        ("awgn-20dB-long", "awgn:19.75dB", 80),
        ("awgn-20dB-short", "awgn:19.4dB", 3000),
        ("bec-0.1-short", "bec:0.12", 3000),
        ("r0.5", "awgn:0.55dB", 2000),
        ("r1", "awgn:5.65dB", 4000),
        ("r1.5", "awgn:9.4dB", 2000),
        ("r2", "awgn:13.05dB", 2000),
        ("r2.5", "awgn:16.55dB", 2000),
    ]:
        yield _same_frames_row(commit, f"`{preset}`", load_code(preset), channel_text, frames)
    for preset in ("r0.5-short", "r1-short", "r1.5-short", "r2-short", "r2.5-short"):
        channel_text = f"awgn:{needed_snr_db(preset) - 0.3:.4g}dB"
        yield _same_frames_row(commit, f"`{preset}`", load_code(preset), channel_text, frames=5000)


def _same_frames_row(commit: str, name: str, code: SparcCode, channel_text: str, frames: int) -> Row:
    batch = simulated_frames(code, channel_text, frames)
    decoder_class = decoder_named(suited_decoder(code)).__name__
    with tempfile.TemporaryDirectory() as folder:
        save_code(code, f"{folder}/code.toml")
        np.save(f"{folder}/received.npy", batch.received)
        job = ("-c", _DECODE_SCRIPT, folder, channel_text, decoder_class)
        children = [start_python(*job, "before", commit=commit), start_python(*job, "after")]
        for child in children:
            child.communicate()
        before = dict(np.load(Path(folder, "before.npz")))
        after = dict(np.load(Path(folder, "after.npz")))

    wrong_before = _is_wrong(before["symbols"], batch.sent)
    wrong_after = _is_wrong(after["symbols"], batch.sent)
    undetected_before = np.count_nonzero(wrong_before & before["converged"])
    undetected_after = np.count_nonzero(wrong_after & after["converged"])
    details = [
        f"{wrong_before.mean():.4g} at {commit}",
        _lost_and_gained(wrong_before, wrong_after),
        f"{undetected_before} and {undetected_after} wrong but converged",
    ]
    return Row(f"FER: {name}, `{channel_text}`", wrong_after.mean(), detail="; ".join(details))


class _PlainFrames:
    """Frames of the `plain` waveform and one draw of noise, which three receivers decode at any SNR.

    Args:
        code: The code.
        channel_name: "awgn" or "bpsk".
        type_name: The type of the samples on the air, "float32" or "complex64".
    """

    _COUNT = 1500

    def __init__(self, code: SparcCode, channel_name: str, type_name: str) -> None:
        self._code = code
        self._channel_name = channel_name
        self._sample_type = SAMPLE_TYPES[type_name]
        self.is_real = self._sample_type.width == 1
        self._waveform = Plain(code, self._sample_type.width)

        sent = random_symbols(code, 0, np.arange(self._COUNT))
        self._sent_messages = {symbols.tobytes() for symbols in sent}
        codewords = code.encode(sent)
        if channel_name == "bpsk":
            codewords = sign_map(codewords)
        self._clean = self._waveform.modulate(codewords).view(np.float32)  # a row for each frame
        self._noise = np.random.default_rng(0).standard_normal(self._clean.shape, np.float32)

    def fer_when_told_all(self, snr_db: float) -> float:
        """The receiver knows the noise, the frames' positions, the gain and the phase."""
        return self._fer(self._channel_at(snr_db), self._aligned_codewords(snr_db))

    def fer_when_estimating_noise(self, snr_db: float) -> float:
        """The receiver knows all but the noise."""
        return self._fer(parse_channel(self._channel_name), self._aligned_codewords(snr_db))

    def fer_when_searching(self, snr_db: float) -> float:
        """The receiver knows only the noise, and must find the rest from the preambles."""
        channel = self._channel_at(snr_db)
        gain = -0.3 if self.is_real else 0.3 * np.exp(1j)
        item_type = self._sample_type.item
        stream = (self._noisy_frames(snr_db).view(item_type).ravel() * gain).astype(item_type)
        searcher = Receiver([self._waveform], channel, self._sample_type, Marking(), FaultLog())
        found = searcher.feed(Chunk(stream, offset=0))
        return self._fer(channel, np.array([frame.samples for frame in found]))

    def _channel_at(self, snr_db: float) -> Channel:
        return parse_channel(f"{self._channel_name}:{snr_db}dB")

    def _noisy_frames(self, snr_db: float) -> Array:
        return self._clean + np.float32(10 ** (-snr_db / 20)) * self._noise

    def _aligned_codewords(self, snr_db: float) -> Array:
        return self._noisy_frames(snr_db)[:, _PREAMBLE_SAMPLES : _PREAMBLE_SAMPLES + self._code.length]

    def _fer(self, channel: Channel, received: Array) -> float:
        """Messages are matched by their contents, since a search may miss frames or find false ones."""
        decoded = _decode(GampDecoder(self._code, channel), received)
        right = [symbols for symbols in decoded.symbols if symbols.tobytes() in self._sent_messages]
        return 1 - len(right) / self._COUNT


def _receiver_loss_rows(channel_name: str, rate: float, type_name: str, grid_db: Array) -> Iterator[Row]:
    code = SparcCode(512, 64, rate)
    frames = _PlainFrames(code, channel_name, type_name)
    ideal_db = threshold_by_bisection(frames.fer_when_told_all, grid_db)
    if frames.is_real:
        yield Row(
            f"Loss from estimating the noise, dB: `{channel_name}`, R={rate}",
            threshold_by_bisection(frames.fer_when_estimating_noise, grid_db) - ideal_db,
            at_most=0.1,
        )
    yield Row(
        f"Loss from finding frames, gain and phase, dB: `{channel_name}`, {type_name}",
        threshold_by_bisection(frames.fer_when_searching, grid_db) - ideal_db,
        at_most=0.1,
        detail=f"the preamble is {_PREAMBLE_SAMPLES / code.length:.1%} more samples",
    )


def receiver() -> Iterator[Row]:
    """Measure how much more SNR the `plain` receiver needs for an FER of 0.1 than one that is told all."""
    for type_name in ("float32", "complex64"):
        yield from _receiver_loss_rows("awgn", 1.4, type_name, grid_db=np.array([10.6, 10.9, 11.2, 11.5]))
        yield from _receiver_loss_rows("bpsk", 0.5, type_name, grid_db=np.array([2.5, 2.7, 2.9, 3.1]))


def _share_that_contain(intervals: list[tuple[float, float]], truth: float) -> float:
    low, high = np.transpose(intervals)
    return float(np.mean((low <= truth) & (truth <= high)))


def coverage() -> Iterator[Row]:
    """Measure how often the 95% confidence intervals of the SER and the BER contain the true rates.

    The rates of 60,000 decoded frames count as true. Runs of several lengths are drawn from those frames,
    with replacement, and each row gives the worst coverage of any length.
    """
    population = 60_000
    batch_frames = 1000
    runs_per_length = 2000
    rng = np.random.default_rng(0)
    for kind_of_errors, code, channel_text in [
        ("a floor", SparcCode(256, 16, 0.7), "awgn:snr=5"),
        ("a waterfall", SparcCode(256, 16, 0.63), "bec:0.1"),
        ("both at once", SparcCode(256, 16, 1.4), "awgn:snr=15"),
    ]:
        trial = Trial(code, parse_channel(channel_text))
        firsts = range(0, population, batch_frames)
        counts = np.vstack([trial.counts(first, first + batch_frames) for first in firsts])
        truth = Score.of(counts, code)
        coverages = []
        for run_length in (10, 100, 1000, 10_000):
            runs = []
            for _ in range(runs_per_length):
                drawn = rng.integers(len(counts), size=run_length)
                runs.append(Score.of(counts[drawn], code))
            coverages.append(_share_that_contain([run.ser_interval for run in runs], truth.ser))
            coverages.append(_share_that_contain([run.ber_interval for run in runs], truth.ber))
        yield Row(
            f"Least coverage of SER and BER, %: {kind_of_errors}",
            100 * min(coverages),
            at_least=93,
            detail=f"SER {truth.ser:.2g}, FER {truth.fer:.2g}",
        )


@dataclass(frozen=True)
class _BlindPoint:
    true_ser: float
    blind_ser: float  # as the decoder estimates it, with no knowledge of what was sent


def _blind_point(channel_text: str, rate: float) -> _BlindPoint:
    code = SparcCode(512, 64, rate)
    batch = simulated_frames(code, channel_text, 200)
    decoded = _decode(GampDecoder(code, batch.channel), batch.received)
    estimate = BlindScore(code)
    estimate.add(vars(decoded))
    return _BlindPoint(true_ser=np.mean(decoded.symbols != batch.sent), blind_ser=estimate.score.ser)


def blind() -> Iterator[Row]:
    """Compare the decoder's blind estimate of the SER with the true SER, and draw blind.png.

    On each channel, the rate goes from just below the decoder's threshold to four times that threshold.
    """
    rate_factors = [*np.arange(0.92, 1.03, 0.01), 1.05, 1.1, 1.2, 1.3, 1.5, 2, 4]
    points_by_channel = {}
    for channel_text, threshold_rate in [
        ("awgn:snr=100", 1.623),
        ("bec:0.1", 0.669),
        ("bsc:0.1", 0.387),
        ("z:0.1", 0.561),
        ("bpsk:snr=2", 0.535),
    ]:
        points = [_blind_point(channel_text, factor * threshold_rate) for factor in rate_factors]
        points_by_channel[channel_text] = points
        judged = [point for point in points if 0.01 <= point.true_ser <= 0.5]
        worst = max(abs(point.blind_ser / point.true_ser - 1) for point in judged)
        measure = f"Worst error of the blind SER from 0.01 to 0.5, %: `{channel_text}`"
        yield Row(measure, 100 * worst, at_most=25)
    _draw_blind_points(points_by_channel)


def _draw_blind_points(points_by_channel: dict[str, list[_BlindPoint]]) -> None:
    figure, [axes] = new_figure(size=(6, 5))
    diagonal = np.array([1e-4, 1])
    axes.fill_between(diagonal, 0.75 * diagonal, 1.25 * diagonal, color="0.88", label="within 25%")
    for channel_text, points in points_by_channel.items():
        shown = [point for point in points if point.true_ser > 0]  # a logarithmic axis has no 0
        true_sers = [point.true_ser for point in shown]
        blind_sers = [point.blind_ser for point in shown]
        axes.plot(true_sers, blind_sers, "o", ms=4, label=channel_text)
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
    save_figure(figure, FIGURES / "blind.png")
