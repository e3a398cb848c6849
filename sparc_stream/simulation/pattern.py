"""The test pattern, as a receiver follows it."""

from typing import NamedTuple

import numpy as np
from scipy.special import bdtrc

from sparc_stream.base import splitmix
from sparc_stream.base.arrays import Array
from sparc_stream.base.splitmix import Stream
from sparc_stream.codes.code import SparcCode
from sparc_stream.simulation.frames import random_symbols

PATTERN_PERIOD = 256

_NEARBY = 16  # frames. A step back of up to this is no loss, and a longer jump may be a sender's restart
_FIRST_FEW = 4  # frames, at one of which a restart is heard


class Followed(NamedTuple):
    sent: Array  # the symbols that a frame was meant to have
    skipped: int  # the frames before it that never arrived


class PatternFollower:
    """Works out which message of a repeating pattern each decided frame was meant to be."""

    def __init__(self, code: SparcCode, seed: int) -> None:
        self.skipped = 0  # frames that never arrived, modulo the period
        self._code, self._seed = code, seed
        self._openings = splitmix.halfwords(
            seed, Stream.MESSAGES, np.arange(PATTERN_PERIOD), min(code.sections, 4096)
        )
        self._openings &= code.alphabet - 1
        self._next: int | None = None
        self._unsure = 0  # frames since the last that clearly resembled a message
        # The agreement that chance reaches once in a million frames, or else all of it.
        looked_at = self._openings.shape[1]
        unlikely = bdtrc(np.arange(looked_at), looked_at, 1 / code.alphabet) < 1e-6 / PATTERN_PERIOD
        self._convincing = int(np.argmax(unlikely)) + 1 if unlikely.any() else looked_at

    def follow(self, decided: Array) -> Followed:
        """The next message, unless the frame clearly resembles another; so junk cannot choose its own."""
        number = self._recognised(decided[: self._openings.shape[1]])
        skipped = 0
        if number is not None and self._is_late(number):
            return Followed(self._message(number), 0)
        if number is None:
            number = self._next
            self._unsure += 1
        else:
            skipped = self._skipped_before(number)
            self._unsure = 0
        self.skipped += skipped
        self._next = None if number is None else (number + 1) % PATTERN_PERIOD
        return Followed(self._message(number or 0), skipped)

    def _message(self, number: int) -> Array:
        return random_symbols(self._code, self._seed, np.array([number]))[0]

    def _is_late(self, number: int) -> bool:
        """Whether it is a repeat, or has been overtaken. The frame that is due then stays the same."""
        if self._next is None or self._unsure or number == 0:
            return False
        return 0 < (self._next - number) % PATTERN_PERIOD <= _NEARBY

    def _recognised(self, opening: Array) -> int | None:
        due = self._next
        if due is not None and np.count_nonzero(self._openings[due] == opening) >= self._convincing:
            return due
        agreements = np.count_nonzero(self._openings == opening, axis=1)
        return int(agreements.argmax()) if agreements.max() >= self._convincing else None

    def _skipped_before(self, number: int) -> int:
        if self._next is None:
            return 0
        behind = (self._next - number) % PATTERN_PERIOD
        if behind <= self._unsure + _NEARBY:  # strays have come in between
            return 0
        skipped = PATTERN_PERIOD - behind
        restarted = number < _FIRST_FEW and skipped > _NEARBY
        return number if restarted else skipped
