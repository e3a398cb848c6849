"""The SPARC blocks, for GNU Radio's own Python. `sparc-stream companion` installs a copy of this package.

That Python has its own NumPy, and nothing of sparc-stream. So each block runs the command as a child
process, with an inlet that feeds it and an outlet that reads from it over ZeroMQ.
"""

from .blocks import Decoder, Encoder, PduDecoder, PduEncoder

__all__ = ["Decoder", "Encoder", "PduDecoder", "PduEncoder"]
