"""Thresholds and the potential."""

import numpy as np
import pytest

from sparc_stream import parse_channel, theory
from sparc_stream.theory import section
from tests.support.own_channels import PlainAwgn
from tests.support.theory_tables import channel_of, reference_rows, row_label


@pytest.mark.parametrize("row", reference_rows("thresholds.csv"), ids=row_label)
def test_reference_thresholds(row):
    found = theory.thresholds(channel_of(row), int(row["B"]))
    for name in ("capacity", "R_gamp", "R_pot"):
        expected = pytest.approx(float(row[name]), rel=0.005) if row[name] else None
        assert getattr(found, name.lower()) == expected


@pytest.mark.parametrize("row", reference_rows("coupled-thresholds.csv"), ids=row_label)
def test_reference_coupled_thresholds(row):
    coupling = ",".join(row[name] for name in ("L_c", "w_b", "w_f", "sqrt_J", "beta_seed"))
    found = theory.thresholds(channel_of(row), int(row["B"]), coupling)
    assert found.r_coupled == pytest.approx(float(row["R_threshold"]), rel=0.015)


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
