"""Makes and receives the complex samples of the radio benchmarks, with flowgraphs in this process."""

from typing import Any

import numpy as np
from scipy import signal

from sparc_stream import Block, Flowgraph, Frames, Sink, SparcCode, blocks, load_code
from sparc_stream.base.arrays import Array
from sparc_stream.radio.waveforms.peaks import Peak

_PAYLOAD_OVERHEAD_BYTES = 12  # each frame's header and CRC
_SAMPLES_PER_ROW = 2**18  # in which a receiver is fed

_R1 = load_code("r1")
_RECORDING_SNR_DB = 7
# Each waveform gets the offsets that it can follow. A frequency offset is in cycles per sample.
_RECORDING_IMPAIRMENTS: dict[str, dict[str, Any]] = {
    "plain": {},
    "pilots": {"frequency_offset": 0.01},
    "ofdm": {"frequency_offset": 0.01, "clock_ppm": 20},
}


def graph_of(*chain: Block) -> Flowgraph:
    """Connect the blocks in a line."""
    graph = Flowgraph()
    graph.connect(*chain)
    return graph


def random_data(code: SparcCode, frames: int) -> bytes:
    """Seeded random bytes that fill exactly `frames` frames."""
    bytes_per_frame = code.message_bits // 8 - _PAYLOAD_OVERHEAD_BYTES
    return np.random.default_rng(0).bytes(frames * bytes_per_frame)


class _Bursts(Block):
    """Ends a burst after every `frames_per_burst` frames."""

    def __init__(self, frames_per_burst: int) -> None:
        self._frames_per_burst = frames_per_burst

    def work(self, frames: Frames) -> Frames:
        ends_burst = (frames.sequence + 1) % self._frames_per_burst == 0
        return frames.with_data(frames.data, ends_burst=ends_burst)


def transmitted(
    code: SparcCode, waveform: str, frames: int, *, peak: Peak = None, frames_per_burst: int | None = None
) -> Array:
    """The samples that a `Modulator` sends for `random_data`. By default the frames are one burst."""
    chain: list[Block] = [blocks.ByteSource(code, random_data(code, frames)), blocks.Encoder(code)]
    if frames_per_burst is not None:
        chain.append(_Bursts(frames_per_burst))
    sink = blocks.ArraySink()
    graph_of(*chain, blocks.Modulator(code, waveform, peak=peak), sink).run()
    return sink.data.ravel()


class _RowSink(Sink):
    """Keeps the rows of samples that arrive, which may differ in length."""

    def __init__(self) -> None:
        self.rows: list[Array] = []

    def work(self, frames: Frames) -> None:
        self.rows.extend(frames.data)


def r1_recording(waveform: str, frames: int) -> Array:
    """Frames of `r1` as a radio hears them at 7 dB, with offsets in frequency and clock, as complex64."""
    sink = _RowSink()
    graph_of(
        blocks.ByteSource(_R1, random_data(_R1, frames)),
        blocks.Encoder(_R1),
        blocks.Modulator(_R1, waveform),
        blocks.RadioSimulator(_RECORDING_SNR_DB, **_RECORDING_IMPAIRMENTS[waveform]),
        sink,
    ).run()
    return np.concatenate(sink.rows).astype(np.complex64)


def complex_noise(samples: int, seed: int) -> Array:
    """White Gaussian noise as complex64, with a variance of 1 in each of I and Q."""
    return np.random.default_rng(seed).standard_normal(2 * samples, np.float32).view(np.complex64)


def peak_to_average_db(samples: Array) -> float:
    """The power that the signal stays below for 99.99% of the time, over its mean power.

    The signal is oversampled eight times, to show the peaks between its samples.
    """
    length = 2**20
    powers = np.abs(signal.resample(samples[:length], 8 * length)) ** 2
    return float(10 * np.log10(np.quantile(powers, 0.9999) / powers.mean()))


def count_good_frames(
    samples: Array, *front_end: Block, code: SparcCode | None = None, waveform: str | None = None
) -> int:
    """Receive the samples, and count the frames that pass their CRC.

    The `front_end` blocks come before the demodulator. With no `code` or `waveform`, the receiver finds it.
    """
    padding = -len(samples) % _SAMPLES_PER_ROW
    rows = np.pad(samples, (0, padding)).reshape(-1, _SAMPLES_PER_ROW)
    sink = blocks.ByteSink(code)
    graph_of(
        blocks.ArraySource(rows),
        *front_end,
        blocks.Demodulator(code, waveform=waveform),
        blocks.Decoder(code, workers=2),
        sink,
    ).run()
    return sink.statistics()["good_frames"]
