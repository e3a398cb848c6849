"""The receiving end of the test pattern, which measures error rates without a copy of the sent data.

The sender repeats `PATTERN_PERIOD` messages that follow from a seed, and numbers them from 0. Frames carry
no number, so the receiver recognises each frame by its *opening*: its first sections, which are compared with
the opening of every message. The message that is *due* is the one that should come next. The sink in
blocks/pattern.py scores each frame against the message that a `PatternFollower` finds for it.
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

_OPENING_SECTIONS = 4096  # the length of an opening, unless the frame is shorter
_FALSE_MATCHES = 1e-6  # the share of random frames that may be taken for some message
# A step back of up to this many messages is a late or repeated frame, and loses nothing. A jump ahead of
# more than this many may mean that the sender has restarted.
_NEARBY = 16
_RESTART_MESSAGES = 4  # such a jump counts as a restart if it lands on one of the first four messages


class PatternMatch(NamedTuple):
    sent: Array  # the symbols that a frame was meant to have
    skipped: int  # the number of frames that were lost just before this frame


class PatternFollower:
    """Works out which message of the repeating pattern each decoded frame was meant to be."""

    def __init__(self, code: SparcCode, seed: int) -> None:
        self.skipped = 0  # the total of frames that never arrived; each gap is known only modulo the period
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
        """Match the next frame, whose L decoded symbols are `decided`, to a message of the pattern.

        A frame counts as the message that is due unless it clearly resembles another message. If the
        closest message were always taken, a frame of junk would score better than it deserves.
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
            return PatternMatch(self._message(0), skipped=0)  # nothing is due yet, so any message will do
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
        """Whether this message is a repeat, or has been overtaken by later messages.

        Message 0 never counts as late, since it may mean that the sender has restarted.
        """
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
        return number if sender_restarted else ahead  # after a restart, only messages from 0 on were lost


def _convincing_agreement(sections: int, alphabet: int) -> int:
    """The fewest sections of an opening that must agree with a message to rule out a chance match.

    If the opening is too short for any number to rule that out, all its sections must agree.
    """
    # Element k is the probability that a random opening agrees with one message in more than k sections.
    chance_of_more = bdtrc(np.arange(sections), sections, 1 / alphabet)
    is_unlikely = chance_of_more < _FALSE_MATCHES / PATTERN_PERIOD
    if not is_unlikely.any():
        return sections
    return int(np.argmax(is_unlikely)) + 1
