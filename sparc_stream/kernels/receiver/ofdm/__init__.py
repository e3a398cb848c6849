"""Demodulating a frame of the `ofdm` waveform. `frame.py` has the whole, and calls the others."""
