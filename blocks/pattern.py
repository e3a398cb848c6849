"""The blocks that send a seeded test pattern and check it, to measure a real link with no back channel."""

from typing import Any

import numpy as np

from sparc_stream.base.arrays import Array
from sparc_stream.base.checks import seed_number
from sparc_stream.base.fault_log import FaultLog
from sparc_stream.blocks.random_source import RandomSource
from sparc_stream.blocks.support.failures import FailureCauses
from sparc_stream.blocks.support.ports import SYMBOLS, check_size, code_runs, symbols_of
from sparc_stream.codes.book import CodeBook, Codes
from sparc_stream.codes.code import SparcCode
from sparc_stream.runtime.block import Port, Sink
from sparc_stream.runtime.frames import Frames
from sparc_stream.scores import Score, tally, tally_of_guesses
from sparc_stream.simulation.pattern import PATTERN_PERIOD, PatternFollower


class PatternSource(RandomSource):
    """Send a test pattern: the first 256 messages of a `RandomSource`, over and over. Out: symbols.

    Args:
        code: The code.
        frames: How many frames to send, or None to send until the graph is stopped.
        seed: The pattern's seed.

    Example:
        >>> [frames] = PatternSource(SparcCode(64, 16, 0.5), frames=257).generate(batch=1000)
        >>> bool((frames.data[256] == frames.data[0]).all())
        True
    """

    def _messages(self, numbers: Array) -> Array:
        return super()._messages(numbers % PATTERN_PERIOD)


class PatternSink(Sink):
    """Count errors against the test pattern of a `PatternSource`. In: decided symbols.

    The sink may join the pattern at any point. A frame that the receiver missed counts as wrong, with the
    errors that a random guess would give.

    Args:
        code: The code. Behind a `Demodulator`, it may also be None or a list, as given to that block.
        seed: The pattern's seed, as at the sender.

    Attributes:
        score: The counts so far, as a `Score`.

    Example:
        >>> code = SparcCode(64, 16, 0.5)
        >>> [frames], sink = PatternSource(code, frames=100, seed=7).generate(batch=100), PatternSink(code, 7)
        >>> sink.work(frames[40:])
        >>> sink.score.frames, sink.score.ser
        (60, 0.0)
    """

    def __init__(self, code: Codes = None, seed: int = 0) -> None:
        self._book = CodeBook(code)
        self.input: Port = symbols_of(self._book.only) if self._book.only else Port(SYMBOLS)
        self._seed = seed_number("seed", seed)
        self._reset()

    def _reset(self) -> None:
        self.score = Score()
        self._followers: dict[SparcCode, PatternFollower] = {}
        self._causes = FailureCauses(FaultLog())
        self._last_number: int | None = None

    def start(self) -> None:
        self._reset()

    @property
    def shortfall(self) -> str | None:
        """A text that says that no frame was found, or None once a frame has been scored."""
        return None if self.score.frames else "no frame was found"

    def work(self, frames: Frames) -> None:
        check_size(frames, self.input)
        for code, run in code_runs(frames, self._book):
            self._count(code, run)

    def _count(self, code: SparcCode, frames: Frames) -> None:
        if code not in self._followers:
            self._followers[code] = PatternFollower(code, self._seed)
        followed = [self._followers[code].follow(symbols) for symbols in frames.data]
        sent = np.stack([frame.sent for frame in followed])
        skipped = np.array([frame.skipped for frame in followed])
        counts = tally(sent, frames.data, frames.meta)
        missed = self._count_missed(frames, skipped)
        self.score += Score.of(np.vstack([counts, tally_of_guesses(missed, code)]), code)
        wrong_sections = counts[:, 0]
        self._causes.examine(code, frames.meta, wrong_sections, "a frame is wrong")

    def _count_missed(self, frames: Frames, skipped: Array) -> int:
        """How many frames the receiver missed, given how far the pattern has `skipped` before each frame.

        A frame that the receiver found, but that was dropped on its way here, is no error of the link. Such
        frames show as gaps in the sequence numbers.
        """
        previous = frames.sequence[0] - 1 if self._last_number is None else self._last_number
        dropped = np.maximum(np.diff(frames.sequence, prepend=previous) - 1, 0)
        self._last_number = int(frames.sequence[-1])
        return int(np.maximum(skipped - dropped, 0).sum())

    def statistics(self) -> dict[str, Any]:
        followers = list(self._followers.values())  # a copy, since another thread may add a code
        return {
            "scores": {"pattern": vars(self.score)},
            "skipped_frames": sum(follower.skipped for follower in followers),
            "failure_cause": self._causes.cause,
        }
