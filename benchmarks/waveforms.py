"""What the waveforms lose against a receiver that is told the impairments."""

import functools
import os
import socket
import subprocess
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from scipy.optimize import brentq

from benchmarks.error_rates import snr_for_fer
from benchmarks.measure import Row
from sparc_stream import Flowgraph, GampDecoder, SparcCode, blocks, parse_channel
from sparc_stream.base.arrays import Array
from sparc_stream.blocks.decoder import decoder_block
from sparc_stream.decoders.amp import suited_decoder
from sparc_stream.kernels.receiver.ofdm.grid import CARRIERS, SIZE
from sparc_stream.runtime.block import Block
from sparc_stream.simulation.frames import random_symbols

_AIR = [
    os.environ.get("GNURADIO_PYTHON", "/usr/bin/python3"),
    Path(__file__).parent.parent / "tests/support/gnuradio/air.py",
]
_ECHOES = np.array([0.7j, 0, 0, 1, 0, -0.4, 0, 0, 0, 0, 0, 0, 0.3 + 0.3j])  # as in that flowgraph
_AWGN = parse_channel("awgn")
_FRAMES = 2000


def _free_address() -> str:
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return f"tcp://127.0.0.1:{probe.getsockname()[1]}"


def _graph(*parts: Block) -> Flowgraph:
    graph = Flowgraph()
    graph.connect(*parts)
    return graph


def fer_through_gnuradio(code: SparcCode, waveform: str, snr: float, *more: str) -> float:
    first, second, sink = _free_address(), _free_address(), blocks.PatternSink(code)
    offset, kind = (0.02, "cs8") if waveform == "ofdm" else (0.005, "complex64")
    settings = f"{waveform} --source {first} --sink {second} --snr {snr} --offset {offset} --ppm 50"
    source = blocks.SampleSource(
        code, _AWGN, f"pull+{second}", waveform=waveform, sample_type=kind, idle_exit=2
    )
    receiver = _graph(
        source, decoder_block(suited_decoder(code))(code, _AWGN, 2), blocks.HardDecision(), sink
    )
    out = blocks.SampleSink(code, f"push+{first}", waveform=waveform)
    with subprocess.Popen([*_AIR, *settings.split(), *more]) as air:
        try:
            receiver.start()
            _graph(blocks.PatternSource(code, _FRAMES), blocks.Encoder(code), out).run()
            receiver.wait()
        finally:
            air.kill()
    return 1 - (sink.score.frames - sink.score.frame_errors) / _FRAMES


@functools.cache
def _true_gains() -> Array:
    """Of the carriers in GNU Radio's channel, at each phase of its resampler, which droops at the edges."""
    script = f"""
import sys, numpy
from gnuradio import blocks, channels, gr
graph, impulses = gr.top_block(), blocks.vector_source_c(numpy.tile(numpy.eye(64)[20], 314).tolist())
taps, out = {(_ECHOES / np.linalg.norm(_ECHOES)).tolist()}, blocks.vector_sink_c()
graph.connect(impulses, channels.channel_model(0, 0, 1.00005, taps), out)
graph.run()
sys.stdout.buffer.write(numpy.array(out.data()[: 313 * 64]).tobytes())
"""
    responses = np.frombuffer(subprocess.check_output([_AIR[0], "-c", script]), complex).reshape(-1, 64)
    return np.fft.fft(responses, SIZE)[:, CARRIERS]


def _fer_when_told(code: SparcCode, waveform: str, snr: float) -> float:
    """Each pair of samples in just the noise that its carrier's or its moment's true gain leaves."""
    rng, pairs, wrong = np.random.default_rng(0), code.length // 2, 0
    decoder = GampDecoder(code, _AWGN)
    for numbers in np.arange(_FRAMES).reshape(-1, 100):
        if waveform == "ofdm":
            moments = (rng.integers(313, size=(100, 1)) + np.arange(pairs) * 1.5 // 64).astype(int) % 313
            gains = _true_gains()[moments, np.arange(pairs) % len(CARRIERS)]
        else:
            gains = 1 + np.sin(2 * np.pi * (rng.random((100, 1)) + np.arange(pairs) * 13 / 12 / 6000)) / 3
        variance = (10 ** (-snr / 10) / np.abs(rng.permuted(gains, axis=1)) ** 2).repeat(2, axis=1)
        sent = random_symbols(code, 0, numbers)
        received = code.encode(sent) + np.sqrt(variance) * rng.standard_normal(variance.shape)
        result = decoder.decode(received, noise_variance=variance, posteriors=False)
        wrong += np.count_nonzero((result.symbols != sent).any(axis=1))
    return wrong / _FRAMES


def waveform_losses() -> Iterator[Row]:
    """At an FER of 0.1, through GNU Radio, with all of the tests' impairments at once."""
    for waveform, sections, rate, near in [
        ("ofdm", 400, 0.3, 3.0),
        ("ofdm", 1868, 1.4, 14.0),
        ("pilots", 400, 0.3, 3.0),
        ("pilots", 1960, 1.47, 14.0),
    ]:
        code = SparcCode(sections, 64, rate)
        grid = near + np.arange(-1.5, 1.6, 0.25)
        told = snr_for_fer(functools.partial(_fer_when_told, code, waveform), grid)
        ours = snr_for_fer(
            functools.partial(fer_through_gnuradio, code, waveform), told + np.arange(-0.2, 1.1, 0.2)
        )
        items = blocks.Modulator(code, waveform)._waveform.length
        detail = f"{told:.2f} to {ours:.2f} dB; data takes {code.length / 2 / items:.1%} of {items} samples"
        yield Row(f"Loss, dB: `{waveform}`, L={sections}, R={rate}", ours - told, 0.5, detail=detail)


def _through(rows: Array, *parts: Block) -> blocks.ArraySink:
    _graph(blocks.ArraySource(rows), *parts, sink := blocks.ArraySink()).run()
    return sink


def _tracking_loss(waveform: str, snr_db: float, **impairments: float) -> float:
    """By how much less SNR would give the true channel the capacity that is left after demodulation."""
    code, echoes = SparcCode(512, 64, 0.384), _ECHOES if waveform == "ofdm" else [1]
    sent, modulator = code.encode(random_symbols(code, 0, np.arange(200))), blocks.Modulator(code, waveform)
    radio = blocks.RadioSimulator(snr_db, echoes=echoes, frequency_offset=0.005, **impairments)
    got = _through(sent, modulator, radio, blocks.Demodulator(code, _AWGN, waveform)).frames
    stated = got.meta["noise_variance"]
    misjudged = np.mean((got.data - sent) ** 2 / stated, axis=1, keepdims=True)
    left = np.mean(np.log1p(1 / (stated * np.where(misjudged > 0, misjudged, 1))))

    # An impulse every 16 samples shows the same channel's response at each moment.
    impulses = np.tile(np.eye(1, 16, dtype=complex), (1, len(sent) * modulator._waveform.length // 16))
    probe = blocks.RadioSimulator(echoes=echoes, doppler=impairments.get("doppler", 0))
    responses = probe.work(blocks.ArraySource(impulses)._frames)
    powers = np.abs(np.fft.fft(next(responses).data.reshape(-1, 16)[::16], SIZE)[:, CARRIERS]) ** 2
    return snr_db - brentq(lambda snr: np.mean(np.log1p(powers * 10 ** (snr / 10))) - left, -60, 60)


def tracking() -> Iterator[Row]:
    for name, levels in [
        ("phase_noise", [0, 0.003, 0.01, 0.03, 0.1]),
        ("doppler", [1e-5, 3e-5, 1e-4, 3e-4, 1e-3]),
    ]:
        for level in levels:
            for waveform in ("ofdm", "pilots"):
                low, high = (_tracking_loss(waveform, snr, **{name: level}) for snr in (3, 14))
                yield Row(f"Loss at 14 dB: `{waveform}`, {name} {level:g}", high, detail=f"{low:.2f} at 3 dB")
