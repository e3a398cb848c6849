"""Blocks, flowgraphs and the ZeroMQ links between them. Nothing here knows about codes."""
