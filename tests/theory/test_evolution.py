"""State evolution, against reference values and against the decoder."""

import numpy as np
import pytest

from sparc_stream import GampDecoder, SparcCode, parse_channel, theory
from sparc_stream.simulation.frames import simulate
from tests.support.own_channels import Laplace, TwoBitReceiver
from tests.support.theory_tables import channel_of, reference_rows

GAUSSIAN = {"operator": "gaussian"}


def test_reference_traces():
    for row in reference_rows("state-evolution.csv"):
        trace = theory.state_evolution(
            channel_of(row), int(row["B"]), float(row["R"]), iterations=int(row["iteration"])
        )
        assert (trace.mse[-1], trace.ser[-1]) == pytest.approx(
            (float(row["mse"]), float(row["ser"])), abs=0.002
        ), row


@pytest.mark.parametrize("text", ["awgn:snr=30", "bec:0.1"])
def test_signed_sections_follow_their_state_evolution_and_potential(text):
    channel = parse_channel(text)
    found = theory.thresholds(channel, 8, signed=True)
    assert found.r_gamp < found.r_pot < found.capacity
    rate = (found.r_gamp + found.r_pot) / 2
    stuck = theory.state_evolution(channel, 8, rate, signed=True).mse
    around = theory.potential(channel, 8, rate, stuck[-1] * np.array([0.97, 1, 1.03]), signed=True)
    assert around.argmin() == 1
    code = SparcCode(1024, 8, rate, operator="gaussian", signed=True)
    sent, received, _ = simulate(code, channel, 0, np.arange(12))
    wrong = GampDecoder(code, channel, t_max=3).decode(received).symbols != sent
    assert wrong.mean() == pytest.approx(
        theory.state_evolution(channel, 8, rate, signed=True).ser[2], abs=0.02
    )


def test_only_a_real_valued_input_has_an_error_floor():
    for text in ("bec:0.1", "bsc:0.1", "z:0.1", "bpsk:snr=2"):
        assert theory.error_floor(parse_channel(text), 2, 0.3) == (0, 0)
    assert theory.error_floor(parse_channel("awgn:snr=100"), 2, 1)[1] == pytest.approx(
        7.687e-13, rel=0.01, abs=0
    )
    assert min(theory.error_floor(parse_channel("awgn:snr=100"), 64, 1.4)) > 0


@pytest.mark.parametrize(
    ("channel", "rate", "options"),
    [
        (parse_channel("awgn:snr=100"), 1.4, {}),
        (parse_channel("bec:0.1"), 0.6, {}),
        (parse_channel("bsc:0.1"), 0.35, {}),
        (parse_channel("z:0.1"), 0.5, {}),
        # The theory is for Gaussian matrices. Orthogonal rows do a little better, as a fixed point shows.
        (parse_channel("bec:0.1"), 0.75, GAUSSIAN),
        (parse_channel("awgn:snr=100"), 1.5, GAUSSIAN),
        (parse_channel("bsc:0.1"), 0.32, GAUSSIAN),
        (parse_channel("z:0.1"), 0.48, GAUSSIAN),
        (Laplace(), 0.52, {}),
        pytest.param(TwoBitReceiver(), 0.9, {}, marks=pytest.mark.slow),
        (parse_channel("awgn:snr=15"), 1.4, {"power": (1.6, 1.2, 1, 1)}),
        (parse_channel("awgn:snr=100"), 2.2, {"coupling": "4,2,1,0.3,1.3"}),
    ],
    ids=str,
)
def test_the_decoder_follows_state_evolution(channel, rate, options):
    sections, section_size = (512, 16) if options is GAUSSIAN else (4096, 256)
    code = SparcCode(sections, section_size, rate, **options)
    frames = 3 if isinstance(channel, TwoBitReceiver) else 12
    predicted = theory.state_evolution(
        channel, code.section_size, rate, coupling=code.coupling, power=code.power, iterations=12
    ).mse
    decoder = GampDecoder(code, channel, t_max=12)
    errors = np.zeros((frames, 12))  # each frame's MSE after each iteration
    messages, received, _ = simulate(code, channel, 0, np.arange(frames))
    for row, sent, y in zip(errors, messages, received, strict=True):
        trace = decoder.trace(y)
        trace[:, np.arange(code.sections), sent] -= 1
        row[: len(trace)] = np.einsum("tlb,tlb->t", trace, trace) / code.sections
    # Allow for sampling error, and for a lead or lag of half an iteration where the curve is steep.
    allowed = 0.005 + 3 * errors.std(axis=0, ddof=1) / np.sqrt(frames) + 0.5 * np.abs(np.gradient(predicted))
    np.testing.assert_array_less(np.abs(errors.mean(axis=0) - predicted), allowed)
