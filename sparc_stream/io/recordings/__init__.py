"""Recordings, or files that describe their samples: WAV, SigMF, NumPy and GNU Radio's File Meta Sink.

Start with reader.py. Each format has a parser, which yields the parts that parts.py defines. SigMF is known
by the file's name, and containers.py tells the other formats by their first bytes.
"""
