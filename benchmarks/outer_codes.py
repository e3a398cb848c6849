"""The figures of the presets with an outer code: against their targets, and against 5G NR's LDPC codes."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks.measure import Row, frames_of
from benchmarks.waveforms import fer_through_gnuradio
from sparc_stream import design_code, load_code, parse_channel
from sparc_stream.codes.file import preset_measurement
from sparc_stream.decoders.amp import decoder_named
from sparc_stream.decoders.soft_bits import bits_of
from sparc_stream.experiments.plotting import BLUE, GREEN, GREY, RED, new_figure, save_figure
from sparc_stream.experiments.pools import local_pool
from sparc_stream.experiments.trials import Trial

TARGET_DB = {0.5: 1.0, 1: 6.0, 1.5: 10.0, 2: 13.8, 2.5: 17.3}
# 5G NR with 100 iterations, for 8448 and for 1024 bits. benchmarks/nr_ldpc.py simulates these.
NR_DB = {0.5: 0.73, 1: 6.06, 1.5: 9.95, 2: 13.44, 2.5: 16.79}
NR_SHORT_DB = {0.5: 1.21, 1: 6.39, 1.5: 10.47, 2: 14.07, 2.5: 17.41}

_SEED = 14  # no search has used it
_FIGURE = Path(__file__).parent.parent / "docs/figures/rates.png"


def wrong_frames(name: str, text: str, frames: int, decoder: str = "vamp") -> tuple[int, int, float]:
    """The wrong frames, those of them that were flagged as converged, and the mean iterations."""
    trial = Trial(load_code(name), parse_channel(text), _SEED, decoder)
    with local_pool() as pool:
        counts = np.concatenate(
            list(pool.executor.map(lambda k: trial.counts(k, k + 50), range(0, frames, 50)))
        )
    wrong = counts[:, 0] > 0
    return int(wrong.sum()), int(counts[wrong, 3].sum()), float(counts[:, 2].mean())


def fer_row(name: str, text: str, decoder: str = "vamp") -> Row:
    wrong, _, iterations = wrong_frames(name, text, 5000, decoder)
    detail = f"{wrong} of 5000 frames; {iterations:.1f} iterations"
    return Row(f"FER of `{name}` on `{text}` with {decoder}", wrong / 5000, 0.01, detail=detail)


def outer_presets() -> Iterator[Row]:
    for rate, target in TARGET_DB.items():
        for name in (f"r{rate:g}", f"r{rate:g}-short"):
            yield fer_row(name, preset_measurement(name).channel)
        yield fer_row(f"r{rate:g}", f"awgn:{target}dB")
    yield from (fer_row("r1", f"rayleigh:{decibels}dB") for decibels in (8.2, 8.6))
    yield fer_row("r1", "awgn:6.6dB", "gamp")
    yield fer_row("r2.5", "awgn:18.5dB", "gamp")
    for snr in (6.2, 7):
        fer = fer_through_gnuradio(load_code("r1"), "ofdm", snr, "--flat")
        yield Row(f"FER of `r1` over `ofdm` through GNU Radio at {snr} dB", fer, 0.01)


def error_floors() -> Iterator[Row]:
    for rate, target in TARGET_DB.items():
        short = f"r{rate:g}-short"
        for name, decibels, most in [
            (f"r{rate:g}", target + 1, 5),
            (short, _needed_db(short) + 1, None),
        ]:
            wrong, flagged, _ = wrong_frames(name, f"awgn:{decibels:g}dB", 50_000)
            yield Row(f"Wrong frames in 50,000 of `{name}` at {decibels:g} dB", wrong, most)
            yield Row("Those flagged as converged", flagged, 0)


def soft_results() -> Iterator[Row]:
    """How well the failed frames' `estimated_ser` and LLRs predict their errors, near the threshold."""
    for algorithm, offset in [("vamp", -0.3), ("gamp", 0.2)]:
        for name in ["r1", "r2.5", *(f"r{rate:g}-short" for rate in TARGET_DB)]:
            text = f"awgn:{_needed_db(name) + offset:.4g}dB"
            yield soft_result_row(name, text, algorithm, 5000 if "short" in name else 500)


def soft_result_row(name: str, text: str, algorithm: str, frames: int) -> Row:
    code = load_code(name)
    channel, sent, received = frames_of(code, text, frames)
    result = decoder_named(algorithm)(code, channel).decode(received)
    failed = ~result.converged
    bits = bits_of(sent[failed], code.symbol_bits)
    llrs = result.llrs[failed].ravel().astype(float)
    wrong, predicted = (llrs > 0) != bits.ravel(), 1 / (1 + np.exp(abs(llrs)))
    low, high = (wrong[band].sum() / predicted[band].sum() for band in (abs(llrs) < 3, abs(llrs) >= 3))
    ratio = result.estimated_ser[failed].mean() / np.mean((result.symbols != sent)[failed])
    detail = f"{failed.sum()} frames; wrong bits over predicted: {low:.2f} below 3, {high:.2f} above"
    return Row(f"Estimated over true SER: `{name}` on `{text}`, {algorithm}", ratio, detail=detail)


def outer_designs() -> Iterator[Row]:
    for text, length, least in [("awgn:12dB", 4800, 1.70), ("rayleigh:8.1dB", 8448, 0.98)]:
        found = design_code(parse_channel(text), max_length=length, decoder=None)
        yield Row(f"Designed rate on `{text}` in {length} samples", found.code.rate, at_least=least)


def _needed_db(name: str) -> float:
    return parse_channel(preset_measurement(name).channel).snr_db


def rates_figure() -> Iterator[Row]:
    """Designs plain codes of NR's lengths at NR's SNRs, and draws docs/figures/rates.png."""
    plain = []
    for rate, decibels in NR_DB.items():
        channel = parse_channel(f"awgn:{decibels}dB")
        plain.append(design_code(channel, max_length=int(8448 / rate), signed=False, minutes=0.5).code.rate)
        yield Row(f"Rate of a plain code at {decibels} dB, where NR has {rate:g}", plain[-1])
    figure, [axes] = new_figure(size=(7, 5))
    snr = np.linspace(-1, 20, 100)
    axes.plot(snr, np.log2(1 + 10 ** (snr / 10)) / 2, color="black", lw=1, label="Shannon's limit")
    for suffix, label, style in [("", "r0.5 to r2.5", "o-"), ("-short", "r0.5-short to r2.5-short", "o:")]:
        needs = [_needed_db(f"r{rate:g}{suffix}") for rate in NR_DB]
        axes.plot(needs, list(NR_DB), style, color=GREEN if suffix else BLUE, ms=4, lw=1, label=label)
    axes.plot(list(NR_DB.values()), list(NR_DB), "x--", color=RED, lw=1, label="5G NR LDPC, 8448 bits")
    axes.plot(
        list(NR_SHORT_DB.values()), list(NR_SHORT_DB), "+:", color=RED, lw=1, label="5G NR LDPC, 1024 bits"
    )
    axes.plot(list(NR_DB.values()), plain, "s:", color=GREY, ms=4, lw=1, label="plain codes of NR's length")
    axes.set(xlabel="SNR (dB)", ylabel="bits per real sample", xlim=(-1, 20), ylim=(0, 3))
    axes.set_title("AWGN, at a frame error rate of 0.01 or less", size=11)
    axes.legend(fontsize=9)
    save_figure(figure, _FIGURE)
