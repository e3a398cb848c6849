"""Turns payloads back into bytes: sorts frames into streams, and counts what is missing.

A `Delivery` gives each frame to its `Stream`, in which the data passes through these stages:

    Repair (version 3 only) -> Reassembler -> Output -> Lane -> the writer

All streams share one writer, such as a file or a socket. A `Lane` is one stream's access to that writer, and
`Turns` decides which lane may write at each moment. `sparc_stream.delivery` defines the common terms.
"""
