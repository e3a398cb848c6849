"""Error counts, rates and their confidence limits."""

from sparc_stream.scores.counts import BlindScore, Score, tally

__all__ = ["BlindScore", "Score", "tally"]
