"""Samples in files that describe them: WAV, SigMF, NumPy and GNU Radio's File Meta Sink."""
