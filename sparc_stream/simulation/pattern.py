"""The receiving end of the test pattern, which measures error rates without a copy of the sent data.

The sender repeats `PATTERN_PERIOD` messages that follow from a seed. Frames carry no number, so the receiver
recognises each by its *opening*: its first sections, which it compares with those of every message.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import bdtrc

from sparc_stream.base import splitmix
from sparc_stream.base.arrays import Array
from sparc_stream.base.splitmix import Stream
from sparc_stream.codes.code import SparcCode
from sparc_stream.simulation.frames import random_symbols

PATTERN_PERIOD = 256

_OPENING_SECTIONS = 4096
_FALSE_MATCHES = 1e-6  # the share of random frames that may be taken for some message
_NEARBY = 16  # frames. A step back of up to this many is no loss; a longer jump may be a sender's restart
_RESTART_MESSAGES = 4  # after a sender restarts, the first frame that arrives is one of its first four


class PatternMatch(NamedTuple):
    sent: Array  # the symbols that a frame was meant to have
    skipped: int  # the frames before it that never arrived


class PatternFollower:
    """Works out which message of the repeating pattern each decoded frame was meant to be."""

    def __init__(self, code: SparcCode, seed: int) -> None:
        self.skipped = 0  # frames that never arrived; each gap is known only modulo the period
        self._code = code
        self._seed = seed
        self._opening_size = min(code.sections, _OPENING_SECTIONS)
        self._openings = splitmix.halfwords(
            seed, Stream.MESSAGES, np.arange(PATTERN_PERIOD), self._opening_size
        )
        self._openings &= code.alphabet - 1
        self._least_agreement = _convincing_agreement(self._opening_size, code.alphabet)
        self._due: int | None = None  # the number of the next message; None until one has been recognised
        self._unrecognised = 0  # frames since the last one that was recognised

    def follow(self, decided: Array) -> PatternMatch:
        """Take the next frame's symbols.

        A frame counts as the message that is due unless it clearly resembles another. Otherwise a frame
        of junk would be scored against whichever message it happened to be closest to.
        """
        number = self._recognise(decided[: self._opening_size])
        if number is None:
            return self._follow_unrecognised()
        if self._is_late(number):
            return PatternMatch(self._message(number), skipped=0)
        skipped = self._skipped_before(number)
        self.skipped += skipped
        self._unrecognised = 0
        self._due = (number + 1) % PATTERN_PERIOD
        return PatternMatch(self._message(number), skipped)

    def _follow_unrecognised(self) -> PatternMatch:
        self._unrecognised += 1
        if self._due is None:
            return PatternMatch(self._message(0), skipped=0)  # any message will do to score it against
        number = self._due
        self._due = (number + 1) % PATTERN_PERIOD
        return PatternMatch(self._message(number), skipped=0)

    def _message(self, number: int) -> Array:
        return random_symbols(self._code, self._seed, np.array([number]))[0]

    def _recognise(self, opening: Array) -> int | None:
        """Return the number of the message that the opening clearly resembles, if there is one."""
        due = self._due
        if due is not None and np.count_nonzero(self._openings[due] == opening) >= self._least_agreement:
            return due
        agreements = np.count_nonzero(self._openings == opening, axis=1)
        return int(agreements.argmax()) if agreements.max() >= self._least_agreement else None

    def _is_late(self, number: int) -> bool:
        """Whether this message is a repeat, or has been overtaken. Message 0 may be a restart instead."""
        if self._due is None or self._unrecognised > 0 or number == 0:
            return False
        return 0 < (self._due - number) % PATTERN_PERIOD <= _NEARBY

    def _skipped_before(self, number: int) -> int:
        """Count the frames that were lost between the message that was due and this one."""
        if self._due is None:
            return 0
        behind = (self._due - number) % PATTERN_PERIOD
        # Unrecognised frames have each moved the due number on, but may not have been the sender's.
        if behind <= self._unrecognised + _NEARBY:
            return 0
        ahead = PATTERN_PERIOD - behind
        sender_restarted = number < _RESTART_MESSAGES and ahead > _NEARBY
        return number if sender_restarted else ahead


def _convincing_agreement(sections: int, alphabet: int) -> int:
    """The number of equal sections that is too many to be chance; all of them, if no fewer will do."""
    chance_of_more = bdtrc(np.arange(sections), sections, 1 / alphabet)
    is_unlikely = chance_of_more < _FALSE_MATCHES / PATTERN_PERIOD
    if not is_unlikely.any():
        return sections
    return int(np.argmax(is_unlikely)) + 1
