import csv

import numpy as np
import pytest
from scipy.special import ndtr, softmax

from sparc_stream import GampDecoder, InputError, RateWarning, SparcCode, parse_channel, theory
from sparc_stream.simulation.frames import simulate
from sparc_stream.theory import section
from sparc_stream.theory.prediction import warn_about_rate
from tests.support.own_channels import Laplace, PlainAwgn, TwoBitReceiver
from tests.support.paths import FIXTURES

GAUSSIAN = {"operator": "gaussian"}


def table(name):
    with (FIXTURES / name).open() as file:
        return list(csv.DictReader(file))


def channel_of(row):
    return parse_channel(
        f"{row['channel']}:{'snr=' * (row['channel'] in ('awgn', 'bpsk'))}{row['parameter']}"
    )


def label(row):
    return ",".join(row.values())


@pytest.mark.parametrize("row", table("thresholds.csv"), ids=label)
def test_reference_thresholds(row):
    found = theory.thresholds(channel_of(row), int(row["B"]))
    for name in ("capacity", "R_gamp", "R_pot"):
        assert getattr(found, name.lower()) == (
            pytest.approx(float(row[name]), rel=0.005) if row[name] else None
        )


@pytest.mark.parametrize("row", table("coupled-thresholds.csv"), ids=label)
def test_reference_coupled_thresholds(row):
    coupling = ",".join(row[name] for name in ("L_c", "w_b", "w_f", "sqrt_J", "beta_seed"))
    found = theory.thresholds(channel_of(row), int(row["B"]), coupling)
    assert found.r_coupled == pytest.approx(float(row["R_threshold"]), rel=0.015)


def test_reference_traces():
    for row in table("state-evolution.csv"):
        trace = theory.state_evolution(
            channel_of(row), int(row["B"]), float(row["R"]), iterations=int(row["iteration"])
        )
        assert (trace.mse[-1], trace.ser[-1]) == pytest.approx(
            (float(row["mse"]), float(row["ser"])), abs=0.002
        ), row


@pytest.mark.parametrize(("size", "snr"), [(2, 0.001), (2, 3), (16, 6), (1024, 14)])
def test_the_section_integrals_match_monte_carlo(size, snr, rng):
    logits = np.sqrt(snr) * rng.standard_normal((20_000, size))
    logits[:, 0] += snr
    posterior = softmax(logits, axis=1)
    sampled = (
        1 - posterior[:, 0].mean(),
        -np.log(posterior[:, 0]).mean() / np.log(size),
        np.mean(logits.argmax(1) > 0),
    )
    computed = section.mmse(size, snr), section.entropy(size, snr), section.error_rate(size, snr)
    assert computed == pytest.approx(sampled, abs=0.012)


@pytest.mark.parametrize(("size", "snr"), [(2, 0.001), (2, 3), (4, 1), (16, 6), (256, 14)])
def test_the_signed_section_integrals_match_monte_carlo(size, snr, rng):
    logits = np.sqrt(snr) * rng.standard_normal((20_000, size))
    logits[:, 0] += snr
    posterior = softmax(np.hstack([logits, -logits]), axis=1)
    error = posterior[:, :size] - posterior[:, size:] - np.eye(size)[0]
    sampled = (
        np.sum(error**2, axis=1).mean(),
        -np.log(posterior[:, 0]).mean() / np.log(2 * size),
        np.mean(posterior.argmax(1) > 0),
    )
    computed = [function(size, snr, True) for function in (section.mmse, section.entropy, section.error_rate)]
    assert computed == pytest.approx(sampled, abs=0.012)


def test_a_signed_section_of_two_columns_is_two_bits_in_noise():
    snr, (nodes, weights) = np.array([0.1, 1, 5, 20, 40]), np.polynomial.hermite_e.hermegauss(200)
    exact = 1 - np.tanh(snr[:, None] / 2 + np.sqrt(snr[:, None] / 2) * nodes) @ weights / weights.sum()
    assert section.mmse(2, snr, True) == pytest.approx(exact, rel=2e-3)
    assert section.error_rate(2, snr, True) == pytest.approx(1 - ndtr(np.sqrt(snr / 2)) ** 2, rel=2e-3)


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


@pytest.mark.parametrize(
    ("channel", "rate", "turns"),
    [
        (parse_channel("awgn:snr=100"), 2.3, 2),
        (parse_channel("bec:0.1"), 0.47, 2),
        (parse_channel("z:0.1"), 0.38, 2),
        (parse_channel("bsc:0.1"), 0.2, 0),
        (parse_channel("bpsk:snr=2"), 0.37, 2),
    ],
    ids=str,
)
def test_the_potential_is_stationary_at_the_fixed_points(channel, rate, turns):
    mse = np.geomspace(1e-3, 0.9, 500)
    middle = np.sqrt(mse[1:] * mse[:-1])
    rising = np.diff(theory.potential(channel, 2, rate, mse)) > 0
    shrinking = section.mmse(2, channel.fisher_information(middle) / rate) < middle
    stationary, fixed = np.flatnonzero(np.diff(rising)), np.flatnonzero(np.diff(shrinking))
    assert len(stationary) == len(fixed) == turns
    assert stationary == pytest.approx(fixed, abs=1)
    if turns:
        assert theory.state_evolution(channel, 2, rate).mse[-1] == pytest.approx(
            middle[stationary[-1]], rel=0.03
        )


def test_only_a_real_valued_input_has_an_error_floor():
    for text in ("bec:0.1", "bsc:0.1", "z:0.1", "bpsk:snr=2"):
        assert theory.error_floor(parse_channel(text), 2, 0.3) == (0, 0)
    assert theory.error_floor(parse_channel("awgn:snr=100"), 2, 1)[1] == pytest.approx(
        7.687e-13, rel=0.01, abs=0
    )
    assert min(theory.error_floor(parse_channel("awgn:snr=100"), 64, 1.4)) > 0


def test_capacities_and_the_large_section_limit():
    z = theory.thresholds(parse_channel("z:0.1"), 4)
    assert z.shannon_capacity == pytest.approx(np.log2(1 + 0.9 * 0.1 ** (0.1 / 0.9)), abs=1e-5)
    assert z.capacity < z.shannon_capacity
    assert theory.thresholds(parse_channel("bec:0.1"), 4).r_gamp_limit == pytest.approx(
        0.9 / np.pi / np.log(2)
    )
    assert theory.thresholds(parse_channel("awgn:snr=15"), 4).r_gamp_limit == pytest.approx(
        15 / 32 / np.log(2)
    )


@pytest.mark.parametrize("text", ["bec:1", "bsc:0.5", "awgn:snr=1e-12"])
def test_a_useless_channel_has_no_transition(text):
    found = theory.thresholds(parse_channel(text), 64, "8,2,2,0.3,1.1")
    assert found.capacity == pytest.approx(0, abs=1e-9)
    assert found.r_gamp_limit == pytest.approx(0, abs=1e-9)


@pytest.mark.parametrize("text", ["bec:0", "bpsk:snr=1e12", "bpsk:snr=0.01", "awgn:snr=1e12", "bsc:0.49"])
@pytest.mark.parametrize("size", [2, 4096])
def test_thresholds_keep_their_order_at_the_extremes(text, size):
    found = theory.thresholds(parse_channel(text), size)
    assert 0 < found.r_gamp < found.r_pot <= found.capacity * 1.0001


@pytest.mark.slow
def test_a_users_law_gives_the_same_theory_as_the_built_in_one():
    found = theory.thresholds(PlainAwgn(), 16)
    assert (found.r_gamp, found.r_pot) == pytest.approx((1.5352, 1.8689), rel=0.005)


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
    code, frames = (
        SparcCode(*((512, 16) if options is GAUSSIAN else (4096, 256)), rate, **options),
        3 if isinstance(channel, TwoBitReceiver) else 12,
    )
    predicted = theory.state_evolution(
        channel, code.section_size, rate, coupling=code.coupling, power=code.power, iterations=12
    ).mse
    decoder, errors = GampDecoder(code, channel, t_max=12), np.zeros((frames, 12))
    for row, sent, y in zip(errors, *simulate(code, channel, 0, np.arange(frames))[:2], strict=True):
        trace = decoder.trace(y)
        trace[:, np.arange(code.sections), sent] -= 1
        row[: len(trace)] = np.einsum("tlb,tlb->t", trace, trace) / code.sections
    # Allow for sampling error, and for a lead or lag of half an iteration where the curve is steep.
    allowed = 0.005 + 3 * errors.std(axis=0, ddof=1) / np.sqrt(frames) + 0.5 * np.abs(np.gradient(predicted))
    np.testing.assert_array_less(np.abs(errors.mean(axis=0) - predicted), allowed)


@pytest.mark.parametrize(
    ("rate", "options", "message"),
    [
        (0.7, {}, "predicted threshold on bec:0.1, 0.669"),
        (0.8, {"coupling": "8,2,2,0.3,1.02"}, "predicted threshold"),
    ],
)
def test_a_rate_that_is_too_high_gets_a_warning(rate, options, message):
    with pytest.warns(RateWarning, match=message):
        warn_about_rate(SparcCode(512, 64, rate, **options), parse_channel("bec:0.1"))
    warn_about_rate(SparcCode(512, 64, 0.66 + 0.06 * len(options), **options), parse_channel("bec:0.1"))


def test_power_allocations():
    channel = parse_channel("awgn:snr=15")
    assert theory.exponential_power(channel, 4) == pytest.approx(np.array([8, 4, 2, 1]) / 3.75, rel=1e-4)
    iterative = theory.iterative_power(channel, 1.4, 8)
    assert iterative[0] == pytest.approx(2 * np.log(2) * 1.4 * (1 + 1 / 15), rel=1e-4)
    assert iterative[-1] == iterative[-2] < iterative[1]
    assert set(theory.iterative_power(channel, 0.5)) == {1}
    with pytest.raises(InputError, match="runs out of power"):
        theory.iterative_power(channel, 2.5)


def test_power_allocation_decodes_where_flat_power_does_not():
    channel = parse_channel("awgn:snr=15")

    def ser(power):
        code = SparcCode(1024, 512, 1.4, power=power)
        sent, y, _ = simulate(code, channel, 0, np.arange(50 if power else 10))
        return np.mean(GampDecoder(code, channel).decode(y, posteriors=False).symbols != sent)

    assert ser(theory.iterative_power(channel, 1.4)) < 1e-3
    assert ser(None) > 0.1
