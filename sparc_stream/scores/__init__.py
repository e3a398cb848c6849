"""Error counts, rates and their confidence limits."""

from sparc_stream.scores.counts import BlindScore, Score, tally, tally_of_guesses

__all__ = ["BlindScore", "Score", "tally", "tally_of_guesses"]
