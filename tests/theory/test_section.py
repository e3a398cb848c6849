"""One section's MMSE, entropy and error rate."""

import numpy as np
import pytest
from scipy.special import ndtr, softmax

from sparc_stream.theory import section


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
