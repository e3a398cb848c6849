"""Benchmarks: run `python -m benchmarks --help` from the checkout.

A benchmark is a function with no arguments that yields the `Row`s of a table, and `__main__` lists them all.
They share `measure` (timing and the table), `signals` (radio samples), `commands` (runs of `decode`),
`thresholds` (the SNR for an error rate) and `versions` (earlier commits). `nr_ldpc` and `preset_search` are
programs of their own.

Terms:
    L, B, R: A code's sections, its section size, and its rate in bits per real sample.
    FER, SER, BER: The shares of the frames, the sections and the bits that are wrong.
    channel text: A channel as `parse_channel` reads it. "awgn:20dB" is the same as "awgn:snr=100".
    preset: A code that comes with the package, such as `r1`.
    told: A receiver is told the code or the waveform if the user names it. Otherwise it must find it.
    the release: The project's second release, against which speed is compared. See `versions`.
"""
