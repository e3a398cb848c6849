"""Fixtures for the tests of monitoring."""

import pytest

from sparc_stream.monitoring.reporter import Reporter
from tests.support.monitoring import MARKUP, small_link


@pytest.fixture(scope="module")
def message():
    """The last statistics message of a link of 20 frames, whose name has markup and control characters."""
    graph, _ = small_link(20)
    graph.run()
    return Reporter(graph, MARKUP + "\x1b[2J\n", 2.0).messages()[0]
