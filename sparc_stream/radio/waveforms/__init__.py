"""The three waveforms: how each lays a codeword out as a frame, and finds and demodulates it."""
