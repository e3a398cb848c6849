"""The error rates that the manual gives for choosing a code: presets, power allocations and VAMP."""

from collections.abc import Iterator

from benchmarks.measure import Row
from sparc_stream import SparcCode, load_code, parse_channel, theory
from sparc_stream.codes.file import preset_measurement, preset_names
from sparc_stream.experiments.pools import local_pool
from sparc_stream.experiments.trials import Limits, Trial, TrialProgress, run_trial

_LONG_FRAME_SAMPLES = 10_000  # a preset with longer frames is measured on fewer of them


def _simulate(code: SparcCode, channel_text: str, frames: int, decoder: str = "gamp") -> TrialProgress:
    """Simulate exactly `frames` frames on all cores, however many of them fail."""
    trial = Trial(code, parse_channel(channel_text, code.rate), decoder=decoder)
    with local_pool() as pool:
        return run_trial(trial, Limits(frame_errors=frames, frames=frames), pool)


def _speed(result: TrialProgress) -> str:
    return f"{result.score.bits / result.seconds / 1e6:.2g} Mbit/s"


def presets() -> Iterator[Row]:
    """Measure the FER of each preset that has no outer code, on frames that its design did not see."""
    for name in preset_names():
        code = load_code(name)
        if code.outer:
            continue
        channel_text = preset_measurement(name).channel
        frames = 500 if code.length > _LONG_FRAME_SAMPLES else 5000
        result = _simulate(code, channel_text, frames)
        share = code.rate / parse_channel(channel_text).capacity()
        detail = f"{frames} frames; {share:.1%} of capacity; {_speed(result)}; {code}"
        yield Row(f"FER of `{name}`", result.score.fer, at_most=0.01, detail=detail)


def allocation() -> Iterator[Row]:
    """Measure the SER of one code with each way of sharing the power among its sections."""
    channel = parse_channel("awgn:snr=15")
    rate = 1.4
    for name, power, most_ser in [
        ("flat", None, None),
        ("exponential", theory.exponential_power(channel), None),
        ("iterative", theory.iterative_power(channel, rate), 1e-3),
    ]:
        result = _simulate(SparcCode(1024, 512, rate, power=power), str(channel), frames=300)
        detail = f"FER {result.score.fer:.2g}; {_speed(result)}"
        yield Row(f"SER with {name} power", result.score.ser, at_most=most_ser, detail=detail)


def vamp() -> Iterator[Row]:
    """Decode the same frames with GAMP and with VAMP, for codes near their thresholds on `bec:0.1`."""
    for code, frames in [
        (SparcCode(512, 4, 0.58), 1000),
        (SparcCode(512, 16, 0.65), 1000),
        (SparcCode(512, 64, 0.665), 1000),
        (SparcCode(4096, 16, 0.71, coupling="8,2,2,0.3,1.02"), 200),
        (SparcCode(2048, 64, 0.73, coupling="8,2,2,0.3,1.02"), 200),
    ]:
        with_gamp = _simulate(code, "bec:0.1", frames, "gamp")
        with_vamp = _simulate(code, "bec:0.1", frames, "vamp")
        detail = f"{_speed(with_vamp)}; GAMP has {with_gamp.score.fer:.3g} at {_speed(with_gamp)}"
        yield Row(f"FER of VAMP on `bec:0.1`: {code}", with_vamp.score.fer, detail=detail)
