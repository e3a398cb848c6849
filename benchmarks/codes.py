"""The figures of "Choosing a code"."""

from collections.abc import Iterator

from benchmarks.measure import Row
from sparc_stream import SparcCode, load_code, parse_channel, theory
from sparc_stream.codes.file import preset_measurement, preset_names
from sparc_stream.experiments.pools import local_pool
from sparc_stream.experiments.trials import Limits, Trial, TrialProgress, run_trial


def _run(code: SparcCode, text: str, frames: int, decoder: str = "gamp") -> TrialProgress:
    with local_pool() as pool:
        return run_trial(
            Trial(code, parse_channel(text, code.rate), decoder=decoder), Limits(frames, frames), pool
        )


def _speed(progress: TrialProgress) -> str:
    return f"{progress.score.bits / progress.seconds / 1e6:.2g} Mbit/s"


def presets() -> Iterator[Row]:
    """Those with no outer code, on frames that their design did not see."""
    for name in preset_names():
        code, text = load_code(name), preset_measurement(name).channel
        if code.outer:
            continue
        frames = 500 if code.length > 10**4 else 5000
        progress = _run(code, text, frames)
        share = code.rate / parse_channel(text).capacity()
        detail = f"{frames} frames; {share:.1%} of capacity; {_speed(progress)}; {code}"
        yield Row(f"FER of `{name}`", progress.score.fer, 0.01, detail=detail)


def allocation() -> Iterator[Row]:
    channel = parse_channel("awgn:snr=15")
    powers = {
        "flat": None,
        "exponential": theory.exponential_power(channel),
        "iterative": theory.iterative_power(channel, 1.4),
    }
    for name, power in powers.items():
        progress = _run(SparcCode(1024, 512, 1.4, power=power), str(channel), 300)
        target, detail = (
            1e-3 if name == "iterative" else None,
            f"FER {progress.score.fer:.2g}; {_speed(progress)}",
        )
        yield Row(f"SER with {name} power", progress.score.ser, target, detail=detail)


def vamp() -> Iterator[Row]:
    for code, frames in [
        (SparcCode(512, 4, 0.58), 1000),
        (SparcCode(512, 16, 0.65), 1000),
        (SparcCode(512, 64, 0.665), 1000),
        (SparcCode(4096, 16, 0.71, coupling="8,2,2,0.3,1.02"), 200),
        (SparcCode(2048, 64, 0.73, coupling="8,2,2,0.3,1.02"), 200),
    ]:
        plain, ours = (_run(code, "bec:0.1", frames, decoder) for decoder in ("gamp", "vamp"))
        detail = f"{_speed(ours)}; GAMP has {plain.score.fer:.3g} at {_speed(plain)}"
        yield Row(f"FER of VAMP on `bec:0.1`: {code}", ours.score.fer, detail=detail)
