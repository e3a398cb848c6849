"""The SPARC blocks, for GNU Radio's own Python. `sparc-stream companion` installs a copy of this package.

That Python has its own NumPy, and cannot import sparc-stream. So each block runs `sparc-stream encode` or
`decode` as a child process, and exchanges data with the child over ZeroMQ:

    flowgraph → inlet → child → outlet → flowgraph

The child's output does not keep step with its input, so the "inlet" is a GNU Radio sink and the "outlet" is a
separate source. A "bridge" holds the child, and the state that the inlet and the outlet share.
"""

from .blocks import Decoder, Encoder, PduDecoder, PduEncoder

__all__ = ["Decoder", "Encoder", "PduDecoder", "PduEncoder"]
