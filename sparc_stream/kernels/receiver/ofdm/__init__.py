"""Demodulating a frame of the `ofdm` waveform. `demodulate` in frame.py is the entry point.

For each run of symbols, timing.py places the FFT, cells.py takes it, channel.py estimates the channel with
the help of motion.py and echoes.py, and equaliser.py divides by that estimate.

These terms and letters are used throughout the package:

- A *cell* is one carrier (subcarrier) of one OFDM symbol. t is a symbol's index, and k is a carrier's index
  into `CARRIERS`, from 0. In a formula for a phase, k stands for the signed number `CARRIERS[k]`.
- A *run* is a series of symbols that share one estimate of the channel. The first run includes the preamble.
- The *pilots* are all the known cells. The *scattered* pilots are those after the preamble.
- The *response* is the channel's complex gain on each carrier. It is modelled as a few *echoes* (taps).
- The *motion* is the gain and phase that the radios add, which change from symbol to symbol.
- *Freedom* is the degrees of freedom that a fit has used.
- A sample is *present* unless it is erased, is an impulse, or lies beyond the signal.
"""
