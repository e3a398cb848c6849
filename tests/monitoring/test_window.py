"""The window over which a link's recent figures are taken."""

import numpy as np
import pytest

from sparc_stream.monitoring.reporter import Reporter
from tests.support.monitoring import next_view


class SlowGraph:
    """Stands in for a flowgraph whose time is `seconds`. It has six frames, one every 5 s from time 0."""

    def __init__(self, throttled):
        self.named_blocks = {"source": None, "sink": None}
        self.seconds = 0
        self._own_statistics = {"most_frames_per_second": 0.2} if throttled else {}

    def statistics(self):
        frames = min(int(self.seconds // 5) + 1, 6)
        report = {
            "frames_in": frames,
            "frames_done": frames,
            "frames_out": 0,
            "busy_seconds": 0,
            "age_seconds": 0,
            "workers": 1,
            "backlog": 9,
            "kinds": {},
            "statistics": self._own_statistics,
        }
        reports = {"source": report | {"fed_by": []}, "sink": report | {"fed_by": ["source"]}}
        return {"state": "running", "seconds": self.seconds, "blocks": reports}


@pytest.mark.parametrize("throttled", [True, False])
def test_a_slow_link_stays_healthy_at_its_true_rate_until_its_frames_stop(throttled):
    graph = SlowGraph(throttled)
    reporter = Reporter(graph, "x", window=2)
    views = []
    for seconds in np.arange(0.25, 50, 0.5).tolist():
        graph.seconds = seconds
        views.append(next_view(reporter))

    # The last frame comes at 25 s, and frames are overdue three gaps later.
    assert {view["health"] for view in views if view["seconds"] < 40} == {"healthy"}
    assert {view["health"] for view in views if view["seconds"] > 41} == {"stalled"}
    rate_is_known_from = 0 if throttled else 5  # without a throttle, it takes a second frame
    assert {view["frames_per_second"] for view in views if rate_is_known_from < view["seconds"] < 30} == {0.2}
