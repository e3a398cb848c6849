"""What interference, the filter that removes it, and `--peak` cost: in frames, in SNR and in speed.

An interferer is written as for `link --interferer`, such as "carrier:20dB,at=-0.3". Frequencies are in cycles
per sample. `--peak` is the sender's option that limits the peaks of `ofdm`.
"""

import functools
import logging
import statistics
import tempfile
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from scipy import signal

from benchmarks.commands import CLI, R1_ON_OFDM, decode_timer, run_decode
from benchmarks.measure import FIGURES, Row, interleaved, timed
from benchmarks.signals import count_good_frames, peak_to_average_db, r1_recording, random_data, transmitted
from benchmarks.thresholds import threshold_by_steps
from benchmarks.versions import SECOND_RELEASE, start_python
from sparc_stream import SparcCode, blocks, load_code
from sparc_stream.base.arrays import Array
from sparc_stream.cli.exits import INCOMPLETE
from sparc_stream.experiments.plotting import BLUE, GREY, save_figure
from sparc_stream.radio.simulator.impairments import Air, Impairment
from sparc_stream.radio.waveforms.framing import layout_named
from sparc_stream.radio.waveforms.peaks import Peak

_R1 = load_code("r1")
_FREQUENCY_OFFSET = 0.0065
_CS8_BYTES = 2  # in a complex sample
_THREE_CARRIERS = ("carrier:20dB", "carrier:20dB,at=-0.3", "carrier:20dB,at=0.27")


@dataclass(frozen=True)
class _Band:
    interferers: Sequence[str]
    least_percent: float  # of the frames, that must arrive


_BANDS = [
    _Band(["carrier:-5dB"], least_percent=95),
    _Band(["carrier:10dB"], least_percent=95),
    _Band(["carrier:20dB"], least_percent=95),
    _Band(["fm:0dB"], least_percent=95),
    _Band(["fm:10dB"], least_percent=95),
    _Band(["keyed:0dB"], least_percent=95),
    _Band(["keyed:10dB"], least_percent=95),
    _Band(_THREE_CARRIERS, least_percent=95),
    _Band(["fm:20dB,at=0.46"], least_percent=95),
    _Band(["pulses:10dB,period=2003"], least_percent=85),
    _Band(["pulses:12dB,period=2003"], least_percent=85),
    _Band(["pulses:16dB,period=2003"], least_percent=85),
    _Band(["pulses:20dB,period=2003"], least_percent=85),
    _Band(["pulses:30dB,period=2003"], least_percent=85),
]


class _Burst:
    """One burst of frames, which can be received again and again under different conditions."""

    def __init__(self, code: SparcCode, waveform: str, frames: int, peak: Peak = None) -> None:
        self._code = code
        self._waveform = waveform
        self._frames = frames
        self.samples = transmitted(code, waveform, frames, peak=peak)

    def good_frames(self, snr_db: float, interferers: Sequence[str] = (), filtered: bool = True) -> int:
        """Count the frames that pass their CRC. The SNR counts only the noise in the signal's band."""
        amplitude = float(np.std(self.samples)) / 2**0.5  # the rms of I and of Q
        deviation = amplitude * 10 ** (-snr_db / 20) / layout_named(self._waveform).occupancy ** 0.5
        air = Air(Impairment(frequency_offset=_FREQUENCY_OFFSET, interferers=interferers), seed=1)
        heard = air.carry(self.samples, amplitude, deviation)
        front_end = [blocks.InterferenceFilter(self._code, self._waveform)] if filtered else []
        return count_good_frames(heard, *front_end, code=self._code, waveform=self._waveform)

    def threshold_db(self, lowest_db: float, interferers: Sequence[str] = (), filtered: bool = True) -> float:
        """The SNR for an FER of 0.1. The search starts at `lowest_db`."""

        def fer_at(snr_db: float) -> float:
            return 1 - self.good_frames(snr_db, interferers, filtered) / self._frames

        return threshold_by_steps(fer_at, lowest_db)


def interference() -> Iterator[Row]:
    """Count the frames of `r1` that arrive through the filter at 12 dB, under each kind of interference."""
    logging.disable()
    frames = 500
    snr_db = 12
    for waveform in ("ofdm", "pilots"):
        burst = _Burst(_R1, waveform, frames)
        for band in _BANDS:
            conditions = f"at {snr_db} dB under {' '.join(band.interferers)}"
            yield Row(
                f"`r1` on `{waveform}` {conditions}: frames that arrive, in %",
                100 * burst.good_frames(snr_db, band.interferers) / frames,
                at_least=band.least_percent,
            )


def filter_losses() -> Iterator[Row]:
    """Measure how much more SNR an FER of 0.1 takes with the filter than on a clean channel without it."""
    logging.disable()
    lowest_db = 5.4
    for waveform in ("ofdm", "pilots"):
        burst = _Burst(_R1, waveform, frames=1000)
        unfiltered_db = burst.threshold_db(lowest_db, filtered=False)
        for name, interferers, most_loss_db in [
            ("a clean channel", (), 0.05),
            ("a carrier at +10 dB", ("carrier:10dB",), 0.5),
        ]:
            yield Row(
                f"Loss on `{waveform}` with {name}, in dB",
                burst.threshold_db(lowest_db, interferers) - unfiltered_db,
                at_most=most_loss_db,
                detail=f"from {unfiltered_db:.2f} dB",
            )


def filter_speed() -> Iterator[Row]:
    """Time `decode` on a clean signal with and without the filter, and then on bands that hold no frames."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "air.cf32")
        r1_recording("ofdm", frames=8000).tofile(path)
        times = interleaved(decode_timer(path, "--no-filter"), decode_timer(path, "--filter"), rounds=5)
        yield Row("`decode` with the filter, against without", times.ratio)

        yield from _search_speed_rows(path, ("fm:10dB",))
        yield from _search_speed_rows(path, ("keyed:20dB", "pulses:20dB,period=2003", *_THREE_CARRIERS))


def _search_speed_rows(path: Path, interferers: Sequence[str]) -> Iterator[Row]:
    """Fill the file with noise and interference, and take the median time of three runs of `decode`."""
    samples = 2**26
    level = 0.01  # both the noise's deviation, and the amplitude to which the interferers' levels refer
    stretch = Air(Impairment(interferers=interferers), seed=0).carry(np.zeros(2**22), level, level)
    np.tile(stretch, samples // len(stretch)).tofile(path)
    for told, options in [("the waveform", ("--waveform", "ofdm")), ("nothing", ())]:
        search = decode_timer(path, *options, status=INCOMPLETE)
        seconds = statistics.median(search() for _ in range(3))
        measure = f"Searching {' '.join(interferers)} over noise, told {told}, in Msample/s"
        yield Row(measure, samples / seconds / 1e6)


@dataclass(frozen=True)
class _Spectrum:
    frequencies: Array  # rising from -0.5
    density_db: Array  # against the mean within the signal's band


def _spectrum_of_r1(peak: Peak) -> _Spectrum:
    samples = transmitted(_R1, "ofdm", frames=200, peak=peak)
    frequencies, density = signal.welch(
        samples, fs=1, window="blackmanharris", nperseg=1024, return_onesided=False, detrend=False
    )
    in_band = density[np.abs(frequencies) < 0.4].mean()
    return _Spectrum(np.fft.fftshift(frequencies), np.fft.fftshift(10 * np.log10(density / in_band)))


def _draw_spectra(unlimited: _Spectrum, limited: _Spectrum) -> None:
    figure = Figure((7, 3), dpi=110, layout="constrained")
    axes = figure.add_subplot(
        xlim=(-0.5, 0.5), ylim=(-70, 5), xlabel="Frequency over the signal rate", ylabel="dB"
    )
    axes.plot(unlimited.frequencies, unlimited.density_db, color=GREY, label="without --peak")
    axes.plot(limited.frequencies, limited.density_db, color=BLUE, label="--peak auto")
    axes.grid(alpha=0.3)
    axes.legend(loc="lower center")
    save_figure(figure, FIGURES / "spectrum.png")


def _peak_snr_row(preset: str, peak: Peak, *, lowest_db: float, at_most: float | None = None) -> Row:
    burst = _Burst(load_code(preset), "ofdm", frames=1000, peak=peak)
    snr_db = burst.threshold_db(lowest_db)
    peak_db = peak_to_average_db(burst.samples)
    return Row(
        f"Peak SNR for an FER of 0.1, `{preset}`, with --peak {peak}, in dB",
        snr_db + peak_db,
        at_most=at_most,
        detail=f"SNR {snr_db:.2f} dB, peak {peak_db:.2f} dB",
    )


def peak_power() -> Iterator[Row]:
    """Measure the peak SNR and the spectrum of `ofdm` with and without `--peak auto`, and draw spectrum.png.

    The peak SNR is the SNR for an FER of 0.1, plus the signal's peak-to-average ratio.
    """
    logging.disable()
    for preset, lowest_db, target_db in [("r0.5", 0.4, 5.5), ("r1", 5.4, 11.2), ("r2", 12.8, 20.0)]:
        yield _peak_snr_row(preset, None, lowest_db=lowest_db)
        # Limiting distorts the signal, so this search can start higher.
        yield _peak_snr_row(preset, "auto", lowest_db=lowest_db + 0.5, at_most=target_db)

    limited = _spectrum_of_r1("auto")
    out_of_band_db = limited.density_db[np.abs(limited.frequencies) > 0.47].max()
    yield Row("The spectrum beyond 0.47 of the signal rate, in dB", out_of_band_db, at_most=-45)
    _draw_spectra(_spectrum_of_r1(None), limited)


def _encode_with_peak_limit(data: Path, recording: Path) -> None:
    options = ("--code", "r1", "--peak", "auto", "--in", data, "--out", recording)
    with start_python(*CLI, "encode", *options, quiet=True) as command:
        command.wait()


def peak_speed() -> Iterator[Row]:
    """Time the whole of `encode --peak auto`. Then check that the release can decode a shorter recording."""
    with tempfile.TemporaryDirectory() as folder:
        data = Path(folder, "data")
        recording = Path(folder, "air.cs8")

        data.write_bytes(random_data(_R1, frames=20_000))
        encode = timed(functools.partial(_encode_with_peak_limit, data, recording))
        seconds = statistics.median(encode() for _ in range(3))
        samples = recording.stat().st_size / _CS8_BYTES
        yield Row("`encode --peak auto`, in Msample/s", samples / seconds / 1e6)

        data.write_bytes(random_data(_R1, frames=200))
        _encode_with_peak_limit(data, recording)
        run_decode(recording, *R1_ON_OFDM, commit=SECOND_RELEASE)
        is_same = recording.with_suffix(".out").read_bytes() == data.read_bytes()
        yield Row("The second release decodes that, byte for byte", 1 if is_same else 0, at_least=1)
