"""Error counts and the rates that follow from them."""

import math

from sparc_stream.scores import Score
from tests.support.helpers import SMALL_OPTIONS, cli_json


def test_no_frames_is_no_rate():
    assert all(math.isnan(getattr(Score(), name)) for name in ("ser", "fer", "ber", "mean_iterations"))
    report = cli_json("decode", *SMALL_OPTIONS, "--pattern", 1, status=3)
    assert (report["ser"], report["fer"], report["ser_interval"]) == (None, None, [0, 1])
