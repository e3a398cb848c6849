"""Live statistics of a running flowgraph: on a ZeroMQ PUB socket, in a browser, and for Prometheus.

A *link* is what a viewer shows as one item: a flowgraph, or one of its branches if several of its sinks
count errors. A `Monitor` sends a JSON message about each link at a fixed interval.
"""

# The statistics take this way, in which a `Monitor` that serves its own dashboard skips the socket:
#   blocks → reporter.py → monitor.py → PUB socket → subscriber.py → board.py → terminal.py, dashboard.py

from sparc_stream.monitoring.monitor import Monitor

__all__ = ["Monitor"]
