"""From the user's bytes to frames' payloads and back, over a link that loses frames.

`sending` makes the payloads, `receiving` puts their data back together, and `repair` has the erasure code
that rebuilds lost frames. docs/formats.md specifies the payloads, and docs/repair.md the behaviour.

Terms:
    payload: The contents of one frame. Versions 1 and 2 have no repair frames, and version 3 has them.
    piece: The user's data in one frame, with its sequence number.
    stream: The data of one sender, from its first piece to its last. It is bytes, or a series of packets
        (PDUs).
    file: A stream whose length and hash were known before it was sent. Any other stream of version 3 is
        a live stream.
    repair frame: An extra frame that can stand in for any one lost frame of its block.
    block: The data frames that the erasure code protects together.
    window: A block of a live stream, which is up to 255 consecutive data frames.
    capacity: The number of bytes of data that one frame can hold.
"""
