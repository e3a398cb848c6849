"""Turns the user's bytes into frames' payloads and back, over a link that loses frames.

`sending` makes the payloads for the block `ByteSource`, and `receiving` puts their data back together for
`ByteSink` and `LlrSink`. `repair` has the erasure code that rebuilds lost frames. docs/reference/formats.md
specifies the payloads, and docs/reference/delivery.md the behaviour.

Terms:
    payload: The bytes that one frame carries: a header, data and a CRC. Versions 1 and 2 of its format have
        no repair frames, and version 3 has them.
    good frame, failed frame: A frame that passed its CRC, or one that did not.
    piece: The user's data in one frame, with its sequence number and flags.
    stream: The data of one sender, from its first piece to its last. A stream is either continuous bytes or a
        series of packets (PDUs).
    file: A stream of version 3 whose length and hash were known before it was sent.
    live stream: Any other stream of version 3.
    block: A set of data frames that the erasure code protects together. It is not a block of a flowgraph.
    repair frame: An extra frame that can stand in for any one lost frame of its block.
    window: A block of a live stream, which is up to 255 consecutive data frames.
    hole: A range of a stream's bytes that never arrived.
    capacity: The number of bytes of data that one frame can hold.
    totals: The counts for a sink's statistics, by name. All the sink's streams add to one shared `Counter`.
"""
