"""What `ofdm` and `pilots` lose against a receiver that is told the channel's impairments.

`waveform_losses` sends frames through the GNU Radio flowgraph in tests/support/gnuradio/air.py, which is
called "the air" here. `tracking` uses the package's own `RadioSimulator`.
"""

import functools
import socket
import subprocess
from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy.optimize import brentq

from benchmarks.measure import ROOT, Row
from benchmarks.signals import graph_of
from benchmarks.thresholds import threshold_by_bisection
from benchmarks.versions import GNURADIO_PYTHON
from sparc_stream import Frames, GampDecoder, SparcCode, blocks, parse_channel
from sparc_stream.base.arrays import Array
from sparc_stream.blocks.decoder import decoder_block
from sparc_stream.decoders.amp import suited_decoder
from sparc_stream.kernels.receiver.ofdm.grid import CARRIERS
from sparc_stream.kernels.receiver.ofdm.grid import SIZE as FFT_SIZE
from sparc_stream.simulation.frames import random_symbols

_AWGN = parse_channel("awgn")
_FRAMES = 2000  # at each SNR
_BATCH_FRAMES = 100

_AIR_SCRIPT = ROOT / "tests/support/gnuradio/air.py"
_CLOCK_PPM = 50
# These two repeat what the air does. It gives `ofdm` these echoes, a sample apart, and `pilots` a fade.
_ECHOES = np.array([0.7j, 0, 0, 1, 0, -0.4, 0, 0, 0, 0, 0, 0, 0.3 + 0.3j])
_FADE_PERIOD_SYMBOLS = 6000

# The air's response to `ofdm` is probed with impulses. Over these, the clock's error adds up to one sample.
_PROBES = 313
_PROBE_SPACING = 64  # samples
_OFDM_SAMPLES_PER_PAIR = 1.5  # roughly what a pair of the codeword's samples takes, with the overhead


def _free_address() -> str:
    with socket.create_server(("127.0.0.1", 0)) as probe:
        _, port = probe.getsockname()
    return f"tcp://127.0.0.1:{port}"


def _samples_per_frame(code: SparcCode, waveform: str) -> int:
    """The complex samples of a frame on the air, with its preamble and pilots."""
    return blocks.Modulator(code, waveform)._waveform.length


def fer_through_gnuradio(code: SparcCode, waveform: str, snr_db: float, *, flat: bool = False) -> float:
    """Send a test pattern through the air, and return the share of frames that are wrong or missing.

    With `flat`, the air has no echoes and no fade.
    """
    to_air = _free_address()
    from_air = _free_address()
    if waveform == "ofdm":
        cycles_per_sample = 0.02
        sample_type = "cs8"
    else:
        cycles_per_sample = 0.005
        sample_type = "complex64"
    command = [GNURADIO_PYTHON, str(_AIR_SCRIPT), waveform, "--source", to_air, "--sink", from_air]
    command += ["--snr", str(snr_db), "--offset", str(cycles_per_sample), "--ppm", str(_CLOCK_PPM)]
    if flat:
        command.append("--flat")

    errors = blocks.PatternSink(code)
    source = blocks.SampleSource(
        code, _AWGN, f"pull+{from_air}", waveform=waveform, sample_type=sample_type, idle_exit=2
    )
    decoder_class = decoder_block(suited_decoder(code))
    receiver = graph_of(source, decoder_class(code, _AWGN, workers=2), blocks.HardDecision(), errors)
    sample_sink = blocks.SampleSink(code, f"push+{to_air}", waveform=waveform)
    with subprocess.Popen(command) as air:
        try:
            receiver.start()
            graph_of(blocks.PatternSource(code, _FRAMES), blocks.Encoder(code), sample_sink).run()
            receiver.wait()
        finally:
            air.kill()
    right_frames = errors.score.frames - errors.score.frame_errors
    return 1 - right_frames / _FRAMES


@functools.cache
def _true_carrier_gains() -> Array:
    """The complex gains of the air's channel model, as (probes, carriers).

    The gains are measured, because the model's resampler droops at the band's edges, by an amount that
    depends on its phase. Each probe finds the resampler at another phase.
    """
    taps = (_ECHOES / np.linalg.norm(_ECHOES)).tolist()
    script = f"""
import sys
import numpy as np
from gnuradio import blocks, channels, gr

impulse = np.eye({_PROBE_SPACING})[20]
source = blocks.vector_source_c(np.tile(impulse, {_PROBES + 1}).tolist())
sink = blocks.vector_sink_c()
graph = gr.top_block()
graph.connect(source, channels.channel_model(0, 0, {1 + _CLOCK_PPM / 1e6}, {taps}), sink)
graph.run()
sys.stdout.buffer.write(np.array(sink.data()[: {_PROBES * _PROBE_SPACING}]).tobytes())
"""
    output = subprocess.check_output([GNURADIO_PYTHON, "-c", script])
    responses = np.frombuffer(output, np.complex128).reshape(-1, _PROBE_SPACING)
    return np.fft.fft(responses, FFT_SIZE)[:, CARRIERS]


def _ofdm_gains(pairs: int, rng: np.random.Generator) -> Array:
    """The gain of each pair in a batch of frames, each of which starts at a random phase of the resampler."""
    first_probes = rng.integers(_PROBES, size=(_BATCH_FRAMES, 1))
    probes_since_start = np.arange(pairs) * _OFDM_SAMPLES_PER_PAIR // _PROBE_SPACING
    probes = (first_probes + probes_since_start).astype(int) % _PROBES
    carriers = np.arange(pairs) % len(CARRIERS)
    return _true_carrier_gains()[probes, carriers]


def _pilots_gains(pairs: int, rng: np.random.Generator) -> Array:
    """The gain of each pair in a batch of frames, each of which starts at a random phase of the fade."""
    first_cycles = rng.random((_BATCH_FRAMES, 1))
    symbols_since_start = np.arange(pairs) * 13 / 12  # one symbol in 13 is a pilot
    cycles = first_cycles + symbols_since_start / _FADE_PERIOD_SYMBOLS
    return 1 + np.sin(2 * np.pi * cycles) / 3


def _fer_when_told(code: SparcCode, waveform: str, snr_db: float) -> float:
    """Simulate an ideal receiver behind the air, with no waveform at all.

    Two samples of a codeword, a *pair*, travel as one complex symbol. Each pair gets just the noise that is
    left once its true gain is divided out, and the decoder is told that noise's variance.
    """
    rng = np.random.default_rng(0)
    decoder = GampDecoder(code, _AWGN)
    draw_gains = _ofdm_gains if waveform == "ofdm" else _pilots_gains
    wrong_frames = 0
    for frame_numbers in np.arange(_FRAMES).reshape(-1, _BATCH_FRAMES):
        gains = draw_gains(code.length // 2, rng)
        gains = rng.permuted(gains, axis=1)  # this stands in for the waveform's interleaver
        pair_variance = 10 ** (-snr_db / 10) / np.abs(gains) ** 2
        variance = pair_variance.repeat(2, axis=1)
        sent = random_symbols(code, 0, frame_numbers)
        received = code.encode(sent) + np.sqrt(variance) * rng.standard_normal(variance.shape)
        result = decoder.decode(received, noise_variance=variance, posteriors=False)
        wrong_frames += int(np.count_nonzero((result.symbols != sent).any(axis=1)))
    return wrong_frames / _FRAMES


def waveform_losses() -> Iterator[Row]:
    """Measure how much more SNR an FER of 0.1 takes through the air than with an ideal receiver.

    The air applies all of its impairments at once.
    """
    for waveform, sections, rate, rough_threshold_db in [
        ("ofdm", 400, 0.3, 3.0),
        ("ofdm", 1868, 1.4, 14.0),
        ("pilots", 400, 0.3, 3.0),
        ("pilots", 1960, 1.47, 14.0),
    ]:
        code = SparcCode(sections, 64, rate)
        ideal_fer = functools.partial(_fer_when_told, code, waveform)
        ideal_db = threshold_by_bisection(ideal_fer, rough_threshold_db + np.arange(-1.5, 1.6, 0.25))
        real_fer = functools.partial(fer_through_gnuradio, code, waveform)
        real_db = threshold_by_bisection(real_fer, ideal_db + np.arange(-0.2, 1.1, 0.2))
        samples = _samples_per_frame(code, waveform)
        data_share = code.length / 2 / samples
        yield Row(
            f"Loss, dB: `{waveform}`, L={sections}, R={rate}",
            real_db - ideal_db,
            at_most=0.5,
            detail=f"{ideal_db:.2f} to {real_db:.2f} dB; data takes {data_share:.1%} of {samples} samples",
        )


def _demodulated_capacity(code: SparcCode, waveform: str, frames: int, radio: blocks.RadioSimulator) -> float:
    """The mean of log(1 + SNR) over the samples that the demodulator gives, after `radio`."""
    sent = code.encode(random_symbols(code, 0, np.arange(frames)))
    sink = blocks.ArraySink()
    graph_of(
        blocks.ArraySource(sent),
        blocks.Modulator(code, waveform),
        radio,
        blocks.Demodulator(code, _AWGN, waveform),
        sink,
    ).run()
    demodulated = sink.frames
    stated_variance = demodulated.meta["noise_variance"]
    # Each frame's stated variances are scaled to fit its true errors. A frame whose variances are all
    # infinite gets a factor of 0, and must stay as it is.
    understatement = np.mean((demodulated.data - sent) ** 2 / stated_variance, axis=1, keepdims=True)
    true_variance = stated_variance * np.where(understatement > 0, understatement, 1)
    return np.mean(np.log1p(1 / true_variance))


def _true_power_gains(samples: int, echoes: Any, doppler: float) -> Array:
    """The power gains of the simulator's channel over this many samples, as (moments, carriers)."""
    spacing = 16  # of the impulses that probe the channel; it is longer than the echoes
    impulses = np.tile(np.eye(1, spacing, dtype=complex), (1, samples // spacing))
    noiseless = blocks.RadioSimulator(echoes=echoes, doppler=doppler)
    heard = next(noiseless.work(Frames(impulses, np.arange(1))))
    responses = heard.data.reshape(-1, spacing)[::16]  # the channel moves slowly, so one in 16 is kept
    return np.abs(np.fft.fft(responses, FFT_SIZE)[:, CARRIERS]) ** 2


def _tracking_loss_db(waveform: str, snr_db: float, impairment: dict[str, Any]) -> float:
    """The fall in SNR that would cost the true channel as much capacity as the demodulator loses.

    `impairment` holds further arguments for the `RadioSimulator`.
    """
    frames = 200
    code = SparcCode(512, 64, 0.384)
    echoes: Any = _ECHOES if waveform == "ofdm" else [1]
    radio = blocks.RadioSimulator(snr_db, echoes=echoes, frequency_offset=0.005, **impairment)
    capacity_left = _demodulated_capacity(code, waveform, frames, radio)
    samples = frames * _samples_per_frame(code, waveform)
    power_gains = _true_power_gains(samples, echoes, doppler=impairment.get("doppler", 0))

    def surplus_capacity(trial_db: float) -> float:
        return np.mean(np.log1p(power_gains * 10 ** (trial_db / 10))) - capacity_left

    equivalent_db = brentq(surplus_capacity, -60, 60)
    return snr_db - equivalent_db


def tracking() -> Iterator[Row]:
    """Measure the demodulators' losses under rising phase noise and Doppler, at SNRs of 3 and 14 dB."""
    for name, levels in [
        ("phase_noise", [0, 0.003, 0.01, 0.03, 0.1]),  # radians per sample
        ("doppler", [1e-5, 3e-5, 1e-4, 3e-4, 1e-3]),  # cycles per sample
    ]:
        for level in levels:
            for waveform in ("ofdm", "pilots"):
                loss_at_3_db = _tracking_loss_db(waveform, 3, {name: level})
                loss_at_14_db = _tracking_loss_db(waveform, 14, {name: level})
                measure = f"Loss at 14 dB: `{waveform}`, {name} {level:g}"
                yield Row(measure, loss_at_14_db, detail=f"{loss_at_3_db:.2f} at 3 dB")
