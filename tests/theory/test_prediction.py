"""The warning about a rate above the predicted threshold."""

import pytest

from sparc_stream import RateWarning, SparcCode, parse_channel
from sparc_stream.theory.prediction import warn_about_rate


@pytest.mark.parametrize(
    ("safe_rate", "high_rate", "coupling", "message"),
    [
        (0.66, 0.7, None, "predicted threshold on bec:0.1, 0.669"),
        (0.72, 0.8, "8,2,2,0.3,1.02", "predicted threshold"),
    ],
)
@pytest.mark.filterwarnings("error::sparc_stream.errors.RateWarning")  # other tests ignore it
def test_only_a_rate_that_is_too_high_gets_a_warning(safe_rate, high_rate, coupling, message):
    channel = parse_channel("bec:0.1")
    with pytest.warns(RateWarning, match=message):
        warn_about_rate(SparcCode(512, 64, high_rate, coupling=coupling), channel)
    warn_about_rate(SparcCode(512, 64, safe_rate, coupling=coupling), channel)
