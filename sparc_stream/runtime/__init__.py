"""Blocks, flowgraphs and the ZeroMQ connections between blocks. Nothing here knows about codes.

Start with block.py, frames.py and flowgraph.py, which are what users see. topology.py checks a graph,
execution/ runs it, transport/ carries its frames, and remote/ shares one block's work with other programs.
"""
