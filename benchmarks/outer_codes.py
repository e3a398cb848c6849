"""The error rates of the `r` presets, which have an outer code, against their targets and 5G NR's LDPC codes.

The preset of rate R is `rR`, and `rR-short` has shorter frames. A plain code is one with no outer code.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from benchmarks.measure import FIGURES, Row, needed_snr_db, simulated_frames
from benchmarks.waveforms import fer_through_gnuradio
from sparc_stream import design_code, load_code, parse_channel
from sparc_stream.codes.file import preset_measurement
from sparc_stream.decoders.amp import decoder_named
from sparc_stream.decoders.soft_bits import bits_of
from sparc_stream.experiments.plotting import BLUE, GREEN, GREY, RED, new_figure, save_figure
from sparc_stream.experiments.pools import local_pool
from sparc_stream.experiments.trials import Trial

_TARGET_FER = 0.01
# By rate, the SNR at which the long preset must reach that FER.
_TARGET_DB = {0.5: 1.0, 1: 6.0, 1.5: 10.0, 2: 13.8, 2.5: 17.3}
# By rate, the SNR at which 5G NR reaches it with 100 iterations, for 8448 and for 1024 bits. See nr_ldpc.py.
_NR_DB = {0.5: 0.73, 1: 6.06, 1.5: 9.95, 2: 13.44, 2.5: 16.79}
_NR_SHORT_DB = {0.5: 1.21, 1: 6.39, 1.5: 10.47, 2: 14.07, 2.5: 17.41}
_NR_BITS = 8448
_RATES = list(_TARGET_DB)

_SEED = 14  # no search for a code has used this seed
_FRAMES_PER_JOB = 50
_CONFIDENT_LLR = 3  # divides the LLRs, by magnitude, into two classes whose predictions are checked apart


def _long_preset(rate: float) -> str:
    return f"r{rate:g}"


def _short_preset(rate: float) -> str:
    return f"r{rate:g}-short"


@dataclass(frozen=True)
class _Outcome:
    wrong_frames: int
    wrong_but_converged: int
    mean_iterations: float


def _simulate(preset: str, channel_text: str, decoder: str, frames: int) -> _Outcome:
    """Simulate the frames on all cores. Their number must be a multiple of `_FRAMES_PER_JOB`."""
    trial = Trial(load_code(preset), parse_channel(channel_text), _SEED, decoder)

    def count_errors(first_frame: int) -> list[list[int]]:
        return trial.counts(first_frame, first_frame + _FRAMES_PER_JOB)

    with local_pool() as pool:
        counts = np.concatenate(list(pool.executor.map(count_errors, range(0, frames, _FRAMES_PER_JOB))))
    wrong_sections, _wrong_bits, iterations, converged = counts.T
    is_wrong = wrong_sections > 0
    return _Outcome(
        wrong_frames=int(np.count_nonzero(is_wrong)),
        wrong_but_converged=int(np.count_nonzero(converged[is_wrong])),
        mean_iterations=float(iterations.mean()),
    )


def fer_row(preset: str, channel_text: str, decoder: str) -> Row:
    frames = 5000
    outcome = _simulate(preset, channel_text, decoder, frames)
    return Row(
        f"FER of `{preset}` on `{channel_text}` with {decoder}",
        outcome.wrong_frames / frames,
        at_most=_TARGET_FER,
        detail=f"{outcome.wrong_frames} of {frames} frames; {outcome.mean_iterations:.1f} iterations",
    )


def error_floor_rows(
    preset: str, channel_text: str, decoder: str, *, where: str, most_wrong: int | None
) -> Iterator[Row]:
    """Count the wrong frames in a long run. `where` is the phrase that names the channel in the table."""
    frames = 50_000
    outcome = _simulate(preset, channel_text, decoder, frames)
    yield Row(f"Wrong frames in {frames:,} of `{preset}` {where}", outcome.wrong_frames, at_most=most_wrong)
    yield Row("Those flagged as converged", outcome.wrong_but_converged, at_most=0)


def soft_result_row(preset: str, channel_text: str, decoder: str, frames: int) -> Row:
    """Compare the errors that the decoder predicts in its failed frames with the true ones. 1 is ideal."""
    code = load_code(preset)
    batch = simulated_frames(code, channel_text, frames)
    result = decoder_named(decoder)(code, batch.channel).decode(batch.received)
    failed = ~result.converged

    true_ser = np.mean((result.symbols != batch.sent)[failed])
    estimated_ser = result.estimated_ser[failed].mean()

    sent_bits = bits_of(batch.sent[failed], code.symbol_bits).ravel()
    llrs = result.llrs[failed].ravel().astype(float)  # a positive LLR favours a 1
    is_wrong = (llrs > 0) != sent_bits
    error_probability = 1 / (1 + np.exp(abs(llrs)))
    doubtful = abs(llrs) < _CONFIDENT_LLR
    confident = abs(llrs) >= _CONFIDENT_LLR
    doubtful_ratio = is_wrong[doubtful].sum() / error_probability[doubtful].sum()
    confident_ratio = is_wrong[confident].sum() / error_probability[confident].sum()
    return Row(
        f"Estimated over true SER: `{preset}` on `{channel_text}`, {decoder}",
        estimated_ser / true_ser,
        detail=f"{failed.sum()} frames; wrong bits over predicted: "
        f"{doubtful_ratio:.2f} below {_CONFIDENT_LLR}, {confident_ratio:.2f} above",
    )


def outer_presets() -> Iterator[Row]:
    """Measure the presets' FERs at their recorded SNRs and their targets.

    Further rows have a fading channel, the GAMP decoder, and `ofdm` through GNU Radio.
    """
    for rate, target_db in _TARGET_DB.items():
        for preset in (_long_preset(rate), _short_preset(rate)):
            yield fer_row(preset, preset_measurement(preset).channel, "vamp")
        yield fer_row(_long_preset(rate), f"awgn:{target_db}dB", "vamp")
    yield fer_row("r1", "rayleigh:8.2dB", "vamp")
    yield fer_row("r1", "rayleigh:8.6dB", "vamp")
    yield fer_row("r1", "awgn:6.6dB", "gamp")
    yield fer_row("r2.5", "awgn:18.5dB", "gamp")
    for snr_db in (6.2, 7):
        fer = fer_through_gnuradio(load_code("r1"), "ofdm", snr_db, flat=True)
        yield Row(f"FER of `r1` over `ofdm` through GNU Radio at {snr_db} dB", fer, at_most=_TARGET_FER)


def error_floors() -> Iterator[Row]:
    """Count the wrong frames 1 dB above each long preset's target, and each short preset's recorded SNR."""
    for rate, target_db in _TARGET_DB.items():
        short = _short_preset(rate)
        for preset, snr_db, most_wrong in [
            (_long_preset(rate), target_db + 1, 5),
            (short, needed_snr_db(short) + 1, None),
        ]:
            yield from error_floor_rows(
                preset, f"awgn:{snr_db:g}dB", "vamp", where=f"at {snr_db:g} dB", most_wrong=most_wrong
            )


def soft_results() -> Iterator[Row]:
    """Measure how well `estimated_ser` and the LLRs predict the errors of failed frames.

    The SNR is offset from each preset's recorded one, to lie near the threshold of the decoder in use.
    """
    frames_by_preset = {"r1": 500, "r2.5": 500} | {_short_preset(rate): 5000 for rate in _RATES}
    for decoder, offset_db in [("vamp", -0.3), ("gamp", 0.2)]:
        for preset, frames in frames_by_preset.items():
            yield soft_result_row(preset, f"awgn:{needed_snr_db(preset) + offset_db:.4g}dB", decoder, frames)


def outer_designs() -> Iterator[Row]:
    """Design codes for AWGN and for fading, with the decoder left open, and report their rates."""
    for channel_text, max_length, least_rate in [("awgn:12dB", 4800, 1.70), ("rayleigh:8.1dB", 8448, 0.98)]:
        design = design_code(parse_channel(channel_text), max_length=max_length, decoder=None)
        measure = f"Designed rate on `{channel_text}` in {max_length} samples"
        yield Row(measure, design.code.rate, at_least=least_rate)


def rates_figure() -> Iterator[Row]:
    """Design plain codes with NR's frame lengths at NR's SNRs, and draw rates.png."""
    plain_rates = []
    for nr_rate, snr_db in _NR_DB.items():
        channel = parse_channel(f"awgn:{snr_db}dB")
        design = design_code(channel, max_length=int(_NR_BITS / nr_rate), signed=False, minutes=0.5)
        plain_rates.append(design.code.rate)
        yield Row(f"Rate of a plain code at {snr_db} dB, where NR has {nr_rate:g}", design.code.rate)
    _draw_rates(plain_rates)


def _draw_rates(plain_rates: list[float]) -> None:
    long_db = [needed_snr_db(_long_preset(rate)) for rate in _RATES]
    short_db = [needed_snr_db(_short_preset(rate)) for rate in _RATES]
    nr_db = [_NR_DB[rate] for rate in _RATES]
    nr_short_db = [_NR_SHORT_DB[rate] for rate in _RATES]
    snr_db = np.linspace(-1, 20, 100)
    capacity = np.log2(1 + 10 ** (snr_db / 10)) / 2

    figure, [axes] = new_figure(size=(7, 5))
    axes.plot(snr_db, capacity, color="black", lw=1, label="Shannon's limit")
    axes.plot(long_db, _RATES, "o-", color=BLUE, ms=4, lw=1, label="r0.5 to r2.5")
    axes.plot(short_db, _RATES, "o:", color=GREEN, ms=4, lw=1, label="r0.5-short to r2.5-short")
    axes.plot(nr_db, _RATES, "x--", color=RED, lw=1, label="5G NR LDPC, 8448 bits")
    axes.plot(nr_short_db, _RATES, "+:", color=RED, lw=1, label="5G NR LDPC, 1024 bits")
    axes.plot(nr_db, plain_rates, "s:", color=GREY, ms=4, lw=1, label="plain codes of NR's length")
    axes.set(xlabel="SNR (dB)", ylabel="bits per real sample", xlim=(-1, 20), ylim=(0, 3))
    axes.set_title("AWGN, at a frame error rate of 0.01 or less", size=11)
    axes.legend(fontsize=9)
    save_figure(figure, FIGURES / "rates.png")
