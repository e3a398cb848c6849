"""Parsers and serialisers for what travels over sockets or lies in files. They move no data themselves.

endpoint: The text that names a file or a socket.
samples: The types in which samples are stored.
pmt, pdu, tags: GNU Radio's messages.
payload, pieces, repair_frames: The bytes that a frame carries.
"""
