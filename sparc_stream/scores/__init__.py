"""Error counts, rates and their confidence limits."""

from sparc_stream.scores.counts import BlindScore, Score, guessed, tally

__all__ = ["BlindScore", "Score", "guessed", "tally"]
