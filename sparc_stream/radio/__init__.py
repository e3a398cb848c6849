"""Putting frames into a stream of samples, and finding them again. There are no sockets here.

These terms are used throughout the package:

- An *item* is one sample of the stream. Its *width* is the number of real values in it: 1, or 2 for I and Q.
- A *place* is an item's index in the stream.
- A signal is *mirrored* if it arrives as its complex conjugate, as when I and Q have been swapped.
- An *erased* sample is one whose value is unknown. NaN marks it.
"""
