"""Putting frames into a stream of samples, and finding them again. There are no sockets here.

These terms are used throughout the package:

- An *item* is one sample of the stream. Its *width* is the number of real *values* in it: 1, or 2 for I and
  Q. A codeword has M real values.
- A *place* is an item's index in the stream.
- A signal is *mirrored* if it arrives as its complex conjugate, as when I and Q have been swapped.
- An *erased* sample is one whose value is unknown. NaN marks it.
- A *burst* is a series of frames that are sent end to end. Before it comes a *lead-in* of filler, on which a
  receiver's AGC or timing loop settles. After it comes a *tail* of zeros, which flushes filters and buffers.
- *Noise* is a linear variance for each real value, against a signal whose real values have unit power. It
  therefore equals 1/SNR. A quantity is in dB only where its name or its comment says so.
"""
