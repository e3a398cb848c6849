"""From payloads back to bytes: sorting frames into streams, and counting what is missing.

A `Delivery` gives each frame to its `Stream`, in which the data takes this way:

    Repair (version 3 only) -> Reassembler -> Output -> Lane -> the writer

All streams share one writer, so `Turns` decides which lane may write at each moment.
"""
