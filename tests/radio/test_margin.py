"""The figures that say how much SNR a link has to spare."""

import numpy as np
import pytest

from sparc_stream import load_code
from sparc_stream.radio.margin import margin_figures
from sparc_stream.simulation.frames import random_symbols
from tests.support.radios import air, demodulated, transmit

R1 = load_code("r1")
SENT = random_symbols(R1, 0, np.arange(20))


def test_the_figures_start_again_when_the_code_changes():
    other = load_code("r0.5")
    strong = air(transmit(R1, SENT[:8], "ofdm"), 25)
    weak = air(transmit(other, random_symbols(other, 0, np.arange(2)), "ofdm"), 4 - 0.9)
    _, demodulator = demodulated(None, np.concatenate([strong, weak]), "ofdm")
    figures = demodulator.statistics()
    assert figures["code"] == "r0.5"
    assert figures["effective_snr_db"] == pytest.approx(4, abs=0.6)


def test_no_preset_is_recommended_for_signs():
    assert margin_figures(R1, False, 12, 12)["fastest_preset"] == "r1.5"
    assert margin_figures(R1, True, 12, 12)["fastest_preset"] is None
