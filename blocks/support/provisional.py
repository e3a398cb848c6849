"""Choosing between a frame that was decoded without its end, and the same frame with it."""

from collections.abc import Iterable, Iterator

from sparc_stream.blocks.support.ports import PROVISIONAL, without_meta
from sparc_stream.runtime.frames import Frames
from sparc_stream.runtime.remote.dispatcher import Shareable


class Provisionals:
    """Takes a decoder's results in order, and passes each frame on once.

    A provisional frame that has converged goes on at once. One that has not waits for a better version of
    itself, and goes on as it is if another frame comes first.
    """

    def __init__(self) -> None:
        self._completed = 0  # provisional frames that have been passed on
        self._passed: int | None = None  # the number of the last frame, if it was one of those
        self._waiting: Frames | None = None

    def settle(self, frames: Frames) -> Iterator[Frames]:
        if PROVISIONAL not in frames.meta:
            yield frames
            return
        provisional = frames.meta[PROVISIONAL]
        frames = without_meta(frames, PROVISIONAL)
        if not provisional.any() and self._passed is None and self._waiting is None:
            yield frames
            return
        for k, number in enumerate(frames.sequence.tolist()):
            if number != self._passed:
                yield from self._settle_one(frames[k : k + 1], number, provisional[k])

    def flush(self) -> Iterator[Frames]:
        if waiting := self._waiting:
            self._waiting = None
            self._completed += 1
            yield waiting

    def counts(self) -> dict[str, int]:
        return {"completed_frames": self._completed} if self._completed else {}

    def _settle_one(self, frame: Frames, number: int, provisional: bool) -> Iterator[Frames]:
        if self._waiting and self._waiting.sequence[0] == number:
            self._waiting = None
        yield from self.flush()
        self._passed = None
        if not provisional:
            yield frame
        elif frame.meta["converged"][0]:
            self._passed = number
            self._completed += 1
            yield frame
        else:
            self._waiting = frame


class Settling(Shareable):
    """A decoder whose results pass through its `Provisionals`, and are scored only as they leave."""

    _provisionals: Provisionals

    def pass_on(self, frames: Frames) -> Iterator[Frames]:
        return self._scored(self._provisionals.settle(frames))

    def pass_on_rest(self) -> Iterator[Frames]:
        return self._scored(self._provisionals.flush())

    def _scored(self, batches: Iterable[Frames]) -> Iterator[Frames]:
        for frames in batches:
            self._score_blind(frames)
            yield frames

    def _score_blind(self, frames: Frames) -> None:
        raise NotImplementedError
