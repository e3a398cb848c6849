"""`sparc-stream thresholds`"""

import pytest

from tests.support.helpers import cli, cli_json


@pytest.mark.slow
def test_it_gives_the_known_rates_and_says_when_there_is_no_phase_transition():
    found = cli_json("thresholds", "--channel", "bec:0.1", "--coupling", "8,2,2,0.3,1.02")
    rates = [found[key] for key in ("capacity", "r_gamp", "r_pot", "r_coupled")]
    assert rates == pytest.approx([0.9, 0.6692, 0.8464, 0.751], rel=0.005)
    assert b"no phase transition" in cli("thresholds", "--channel", "awgn:snr=15", "-B", 2).stdout
