"""Live statistics of a running flowgraph: on a PUB socket, in a browser, and for Prometheus."""

from sparc_stream.monitoring.monitor import Monitor

__all__ = ["Monitor"]
