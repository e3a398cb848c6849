"""Where a flowgraph meets other programs: files, pipes, recordings and ZeroMQ sockets.

base.py defines `Reader` and `Writer`, and files/, recordings/ and sockets/ implement them. The source and
sink blocks get the right one for an endpoint from opening.py. Nothing here knows about codes.
"""
