"""Blocks, flowgraphs and the ZeroMQ connections between them. Nothing here knows about codes."""
