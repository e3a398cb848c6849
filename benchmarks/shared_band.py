"""What interference, the filter that removes it, and --peak cost: in frames, in SNR and in speed."""

import functools
import logging
import tempfile
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from scipy import signal

from benchmarks.measure import Row, interleaved, timed
from benchmarks.receivers import air, run
from benchmarks.tuning import good_frames, run_decode, snr_for_a_tenth
from benchmarks.versions import SECOND_RELEASE, python
from sparc_stream import SparcCode, blocks, load_code
from sparc_stream.base.arrays import Array
from sparc_stream.cli.exits import INCOMPLETE
from sparc_stream.experiments.plotting import BLUE, GREY, save_figure
from sparc_stream.radio.simulator.impairments import Air, Impairment
from sparc_stream.radio.waveforms.framing import layout_named
from sparc_stream.radio.waveforms.peaks import Peak

_R1 = load_code("r1")
_FIGURE = Path(__file__).parent.parent / "docs/figures/spectrum.png"
_THREE_CARRIERS = "carrier:20dB", "carrier:20dB,at=-0.3", "carrier:20dB,at=0.27"
_BANDS = [  # the interferers, and the least share of the frames that must arrive
    *(((f"carrier:{level}dB",), 95) for level in (-5, 10, 20)),
    *(((f"{kind}:{level}dB",), 95) for kind in ("fm", "keyed") for level in (0, 10)),
    (_THREE_CARRIERS, 95),
    (("fm:20dB,at=0.46",), 95),
    *(((f"pulses:{level}dB,period=2003",), 85) for level in (10, 12, 16, 20, 30)),
]


def _data(code: SparcCode, frames: int) -> bytes:
    return np.random.default_rng(0).bytes(frames * (code.message_bits // 8 - 12))


def _sent(code: SparcCode, waveform: str, frames: int, peak: Peak = None) -> Array:
    sink, modulator = blocks.ArraySink(), blocks.Modulator(code, waveform, peak=peak)
    run(blocks.ByteSource(code, _data(code, frames)), blocks.Encoder(code), modulator, sink)
    return sink.data.ravel()


def _heard(sent: Array, waveform: str, snr_db: float, interferers: Sequence[str] = ()) -> Array:
    amplitude = float(np.std(sent)) / 2**0.5
    deviation = amplitude * 10 ** (-snr_db / 20) / layout_named(waveform).occupancy ** 0.5
    radio = Air(Impairment(frequency_offset=0.0065, interferers=interferers), seed=1)
    return radio.carry(sent, amplitude, deviation)


def _good(heard: Array, code: SparcCode, waveform: str, filtered: bool = True) -> int:
    front = [blocks.InterferenceFilter(code, waveform)] if filtered else []
    return good_frames(heard, *front, code=code, waveform=waveform)


def interference() -> Iterator[Row]:
    logging.disable()
    frames = 500
    for waveform in ("ofdm", "pilots"):
        sent = _sent(_R1, waveform, frames)
        for interferers, least in _BANDS:
            good = _good(_heard(sent, waveform, 12, interferers), _R1, waveform)
            name = f"`r1` on `{waveform}` at 12 dB under {' '.join(interferers)}: frames that arrive, in %"
            yield Row(name, 100 * good / frames, at_least=least)


def filter_losses() -> Iterator[Row]:
    logging.disable()
    frames = 1000
    for waveform in ("ofdm", "pilots"):
        sent = _sent(_R1, waveform, frames)

        def needed(
            interferers: Sequence[str], filtered: bool, sent: Array = sent, waveform: str = waveform
        ) -> float:
            def fer_at(snr_db: float) -> float:
                return (
                    1 - _good(_heard(sent, waveform, snr_db, interferers), _R1, waveform, filtered) / frames
                )

            return snr_for_a_tenth(fer_at, 5.4)

        bare = needed((), filtered=False)
        for name, interferers, most in [
            ("a clean channel", (), 0.05),
            ("a carrier at +10 dB", ["carrier:10dB"], 0.5),
        ]:
            loss = needed(interferers, filtered=True) - bare
            yield Row(f"Loss on `{waveform}` with {name}, in dB", loss, most, detail=f"from {bare:.2f} dB")


def filter_speed() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "air.cf32")
        air("ofdm", 8000).tofile(path)
        without, with_filter = (
            timed(functools.partial(run_decode, path, flag)) for flag in ("--no-filter", "--filter")
        )
        yield Row(
            "`decode` with the filter, against without",
            interleaved(without, with_filter, 5)[2],
        )

        samples = 2**26
        for interferers in [("fm:10dB",), ("keyed:20dB", "pulses:20dB,period=2003", *_THREE_CARRIERS)]:
            band = Air(Impairment(interferers=interferers), seed=0).carry(np.zeros(2**22), 0.01, 0.01)
            np.tile(band, samples // len(band)).tofile(path)
            for told, options in [("the waveform", ("--waveform", "ofdm")), ("nothing", ())]:
                search = timed(functools.partial(run_decode, path, *options, status=INCOMPLETE))
                seconds = np.median([search() for _ in range(3)])
                name = f"Searching {' '.join(interferers)} over noise, told {told}, in Msample/s"
                yield Row(name, samples / seconds / 1e6)


def _peak_db(samples: Array) -> float:
    """At eight times the rate, for 99.99% of the time."""
    powers = np.abs(signal.resample(samples[: 2**20], 2**23)) ** 2
    return float(10 * np.log10(np.quantile(powers, 0.9999) / powers.mean()))


def _density_db(samples: Array) -> tuple[Array, Array]:
    frequencies, density = signal.welch(
        samples, 1, "blackmanharris", 1024, return_onesided=False, detrend=False
    )
    in_band = density[np.abs(frequencies) < 0.4].mean()
    return np.fft.fftshift(frequencies), np.fft.fftshift(10 * np.log10(density / in_band))


def peak_power() -> Iterator[Row]:
    logging.disable()
    frames = 1000
    for name, most in [("r0.5", 5.5), ("r1", 11.2), ("r2", 20.0)]:
        code = load_code(name)
        for peak in (None, "auto"):
            sent = _sent(code, "ofdm", frames, peak)

            def fer_at(snr_db: float, sent: Array = sent, code: SparcCode = code) -> float:
                return 1 - _good(_heard(sent, "ofdm", snr_db), code, "ofdm") / frames

            lowest = {"r0.5": 0.4, "r1": 5.4, "r2": 12.8}[name] + (0.5 if peak else 0)
            snr_db, peak_db = snr_for_a_tenth(fer_at, lowest), _peak_db(sent)
            detail = f"SNR {snr_db:.2f} dB, peak {peak_db:.2f} dB"
            measure = f"Peak SNR for an FER of 0.1, `{name}`, with --peak {peak}, in dB"
            yield Row(measure, snr_db + peak_db, most if peak else None, detail=detail)

    frequencies, limited = _density_db(_sent(_R1, "ofdm", 200, "auto"))
    yield Row(
        "The spectrum beyond 0.47 of the signal rate, in dB", limited[np.abs(frequencies) > 0.47].max(), -45
    )
    figure = Figure((7, 3), dpi=110, layout="constrained")
    axes = figure.add_subplot(
        xlim=(-0.5, 0.5), ylim=(-70, 5), xlabel="Frequency over the signal rate", ylabel="dB"
    )
    axes.plot(*_density_db(_sent(_R1, "ofdm", 200)), color=GREY, label="without --peak")
    axes.plot(frequencies, limited, color=BLUE, label="--peak auto")
    axes.grid(alpha=0.3)
    axes.legend(loc="lower center")
    save_figure(figure, _FIGURE)


def peak_speed() -> Iterator[Row]:
    """The whole command. The second release then decodes a shorter recording."""
    with tempfile.TemporaryDirectory() as folder:
        data, recording = Path(folder, "data"), Path(folder, "air.cs8")

        def encode() -> None:
            options = "--code", "r1", "--peak", "auto", "--in", data, "--out", recording
            with python("-m", "sparc_stream.cli", "encode", *options, quiet=True) as command:
                command.wait()

        data.write_bytes(_data(_R1, 20_000))
        seconds = np.median([timed(encode)() for _ in range(3)])
        yield Row("`encode --peak auto`, in Msample/s", recording.stat().st_size / 2 / seconds / 1e6)

        data.write_bytes(_data(_R1, 200))
        encode()
        run_decode(recording, "--code", "r1", "--waveform", "ofdm", commit=SECOND_RELEASE)
        same = recording.with_suffix(".out").read_bytes() == data.read_bytes()
        yield Row("The second release decodes that, byte for byte", float(same), at_least=1)
