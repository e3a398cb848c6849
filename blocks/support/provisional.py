"""Chooses between a frame that was decoded without its end, and the same frame with it.

When a live input pauses inside a frame, the demodulator cannot know whether the rest will come. So it puts
out what it has as a "provisional" frame. If more samples arrive, it puts the frame out again under the same
sequence number. The decoder decodes every version, and must pass on exactly one.
"""

from collections.abc import Iterable, Iterator

from sparc_stream.blocks.support.ports import PROVISIONAL, without_meta
from sparc_stream.runtime.frames import Frames
from sparc_stream.runtime.remote.dispatcher import Shareable


class ProvisionalFilter:
    """Takes a decoder's results in order, and passes each frame on once.

    If the decoder has converged on a provisional frame, the frame is passed on at once, and its later
    versions are dropped. Otherwise the frame waits for a later version, and is passed on as it is if another
    frame comes first.
    """

    def __init__(self) -> None:
        self._provisionals_passed = 0
        self._number_to_drop: int | None = None  # the latest frame's number, if it was passed on provisional
        self._waiting: Frames | None = None  # one provisional frame that has not converged

    def filter(self, frames: Frames) -> Iterator[Frames]:
        if PROVISIONAL not in frames.meta:
            yield frames
            return
        is_provisional = frames.meta[PROVISIONAL]
        frames = without_meta(frames, PROVISIONAL)
        expects_no_later_version = self._number_to_drop is None and self._waiting is None
        if expects_no_later_version and not is_provisional.any():
            yield frames
            return
        for index, number in enumerate(frames.sequence.tolist()):
            if number != self._number_to_drop:
                yield from self._filter_one(frames[index : index + 1], number, is_provisional[index])

    def flush(self) -> Iterator[Frames]:
        """Pass on the frame that waits, if there is one."""
        waiting = self._waiting
        if waiting is not None:
            self._waiting = None
            self._provisionals_passed += 1
            yield waiting

    def counts(self) -> dict[str, int]:
        """The statistic "completed_frames" counts the frames that were passed on without their ends."""
        return {"completed_frames": self._provisionals_passed} if self._provisionals_passed else {}

    def _filter_one(self, frame: Frames, number: int, is_provisional: bool) -> Iterator[Frames]:
        if self._waiting is not None and self._waiting.sequence[0] == number:
            self._waiting = None  # the new frame is a later version of the waiting one
        yield from self.flush()
        self._number_to_drop = None
        if not is_provisional:
            yield frame
        elif frame.meta["converged"][0]:
            self._number_to_drop = number
            self._provisionals_passed += 1
            yield frame
        else:
            self._waiting = frame


class FiltersProvisionals(Shareable):
    """A base of the decoder blocks, whose results pass through a `ProvisionalFilter`.

    Frames are scored only as they leave, so that each one counts once.
    """

    _provisionals: ProvisionalFilter

    def pass_on(self, frames: Frames) -> Iterator[Frames]:
        return self._scored(self._provisionals.filter(frames))

    def pass_on_rest(self) -> Iterator[Frames]:
        return self._scored(self._provisionals.flush())

    def _scored(self, batches: Iterable[Frames]) -> Iterator[Frames]:
        for frames in batches:
            self._score_blind(frames)
            yield frames

    def _score_blind(self, frames: Frames) -> None:
        """Add the frames to the error rates that the decoder estimates without knowing what was sent."""
        raise NotImplementedError
