"""Turns a `ByteSource`'s input into payloads. `sparc_stream.delivery` defines the common terms.

`live_input` cuts an input into pieces as it arrives, and `window_sender` adds repair frames to those pieces.
`file_sender` makes all the frames of a file whose length is known. `shares` parses the option `repair`.
"""
