"""The whole link on AWGN, measured as the other modems in modems.csv were.

A signal's *band* is the one that holds 99% of its power. The efficiency is in payload bits per second per
hertz of that band, and the SNR is the one within that band at which 90% of the payloads arrive.
"""

import csv
import logging
import math
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy import signal

from benchmarks.measure import FIGURES, Row, needed_snr_db
from benchmarks.signals import complex_noise, count_good_frames, peak_to_average_db, random_data, transmitted
from benchmarks.thresholds import threshold_by_steps
from sparc_stream import load_code
from sparc_stream.base.arrays import Array
from sparc_stream.experiments.plotting import BLUE, GREEN, GREY, PURPLE, RED, YELLOW, new_figure, save_figure
from sparc_stream.radio.waveforms.peaks import Peak

_FRAMES = 1000
_LONG_PRESETS = ("r0.5", "r1", "r1.5", "r2", "r2.5")
_SEARCH_BELOW_NEED_DB = 0.5  # the search for the SNR starts this far below what the preset needs
_LEAST_DRAWN_PAYLOAD = 500  # bytes; a short packet's overhead would not compare with the others'
_STYLES = {
    "DVB-S2": {"marker": "x", "color": RED, "linestyle": "--"},
    "modem73": {"marker": "s", "color": GREEN, "linestyle": ":"},
    "aicodix": {"marker": "^", "color": PURPLE, "linestyle": ""},
    "codec2": {"marker": "D", "color": YELLOW, "linestyle": ""},
    "liquid-dsp": {"marker": "v", "color": GREY, "linestyle": ":"},
    "GNU Radio": {"marker": "+", "color": "black", "linestyle": ""},
}


@dataclass(frozen=True)
class _Point:
    bits_per_hertz: float
    snr_db: float
    peak_db: float  # the peak-to-average power ratio

    @property
    def gap_db(self) -> float:
        """How far the SNR lies above Shannon's limit for this efficiency."""
        return self.snr_db - 10 * math.log10(2**self.bits_per_hertz - 1)


def _bandwidth(samples: Array) -> float:
    """The width of the signal's band, in cycles per sample."""
    frequencies, density = signal.welch(samples, nperseg=4096, return_onesided=False, detrend=False)
    share_below = np.cumsum(np.fft.fftshift(density)) / density.sum()
    lowest, highest = np.interp([0.005, 0.995], share_below, np.fft.fftshift(frequencies))
    return float(highest - lowest)


def _measure(preset: str, peak: Peak = None) -> _Point:
    """Send one long burst of `ofdm`, so that its lead-in and its tail count for little."""
    code = load_code(preset)
    sent = transmitted(code, "ofdm", _FRAMES, peak=peak)
    bandwidth = _bandwidth(sent)
    power = float(np.mean(np.abs(sent) ** 2))
    noise = complex_noise(len(sent), seed=1)

    def fer_at(snr_db: float) -> float:
        noise_density = power / bandwidth / 10 ** (snr_db / 10)
        heard = sent + noise * np.float32(math.sqrt(noise_density / 2))
        return 1 - count_good_frames(heard, code=code, waveform="ofdm") / _FRAMES

    payload_bits = 8 * len(random_data(code, _FRAMES))
    return _Point(
        bits_per_hertz=payload_bits / len(sent) / bandwidth,
        snr_db=threshold_by_steps(fer_at, needed_snr_db(preset) - _SEARCH_BELOW_NEED_DB),
        peak_db=peak_to_average_db(sent),
    )


def _row(name: str, point: _Point) -> Row:
    detail = f"{point.bits_per_hertz:.3f} bit/s/Hz at {point.snr_db:.2f} dB, peaks {point.peak_db:.1f} dB"
    return Row(f"Gap to Shannon's limit of {name} on `ofdm`, in dB", point.gap_db, detail=detail)


def modems() -> Iterator[Row]:
    """Measure the efficiency and the SNR of the `r` presets on `ofdm`, and draw modems.png."""
    logging.disable()
    ours = []
    for preset in _LONG_PRESETS:
        point = _measure(preset)
        ours.append(point)
        yield _row(f"`{preset}`", point)
    yield _row("`r1` with --peak auto", _measure("r1", "auto"))
    yield _row("`r1-short`", _measure("r1-short"))
    _draw(ours)


def _other_modems() -> dict[str, list[_Point]]:
    points: dict[str, list[_Point]] = {}
    with Path(__file__).with_name("modems.csv").open(encoding="utf-8", newline="") as file:
        for row in csv.DictReader(file):
            if row["payload_bytes"] and int(row["payload_bytes"]) < _LEAST_DRAWN_PAYLOAD:
                continue
            point = _Point(float(row["bits_per_hertz"]), float(row["snr_db"]), float(row["peak_db"]))
            points.setdefault(row["modem"], []).append(point)
    return points


def _draw(ours: list[_Point]) -> None:
    figure, [axes] = new_figure(size=(7.5, 3.4))

    def plot(points: list[_Point], label: str, **style: object) -> None:
        snrs = [point.snr_db for point in points]
        efficiencies = [point.bits_per_hertz for point in points]
        axes.plot(snrs, efficiencies, label=label, markersize=5, **style)

    snr_db = np.linspace(-1, 21, 100)
    axes.plot(snr_db, np.log2(1 + 10 ** (snr_db / 10)), color="black", lw=1, label="Shannon's limit")
    plot(ours, "sparc-stream", marker="o", color=BLUE, linewidth=2)
    for modem, points in _other_modems().items():
        label = "DVB-S2, ideal" if modem == "DVB-S2" else modem
        plot(points, label, linewidth=1, **_STYLES[modem])
    axes.set(xlabel="SNR in the signal's band (dB)", ylabel="payload, bit/s/Hz", xlim=(-1, 21), ylim=(0, 4.2))
    axes.set_title("Whole modems on AWGN, where 90% of the payloads arrive", size=11)
    axes.legend(fontsize=9, loc="center left", bbox_to_anchor=(1, 0.5), frameon=False)
    save_figure(figure, FIGURES / "modems.png")
