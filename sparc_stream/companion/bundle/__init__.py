"""The SPARC blocks, for GNU Radio's own Python. `sparc-stream companion` installs a copy of this package.

That Python has its own NumPy, and cannot import sparc-stream. So each block runs `sparc-stream encode` or
`decode` as a child process, and exchanges data with it over ZeroMQ:

    flowgraph → inlet → child → outlet → flowgraph

The child's output comes in its own time, so the "inlet" is a GNU Radio sink and the "outlet" a separate
source. A "bridge" holds the child and the state that the two share.
"""

from .blocks import Decoder, Encoder, PduDecoder, PduEncoder

__all__ = ["Decoder", "Encoder", "PduDecoder", "PduEncoder"]
