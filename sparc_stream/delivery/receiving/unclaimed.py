"""Counts the failed frames that may have belonged to a stream of which no frame passed its CRC.

A failed frame does not say which stream it belongs to. A stream with repair frames comes out whole in spite
of failed frames, so their number alone does not show that anything is lost. `Delivery` warns of this count.
"""

from collections.abc import Hashable


class UnclaimedFailures:
    """A stream *claims* the failed frames between two of its good frames, and those that lead up to one.

    Any other failed frame is unclaimed. It may have been one of a stream's last repair frames, or a part of
    another stream that is lost altogether.
    """

    def __init__(self) -> None:
        self._earlier = 0  # the unclaimed frames before the latest good frame
        self._since_good_frame = 0
        self._latest_stream: Hashable = None

    @property
    def count(self) -> int:
        return self._earlier + self._since_good_frame

    def add_failed(self) -> None:
        self._since_good_frame += 1

    def add_good(self, stream: Hashable, frames_before: int) -> None:
        """Take a good frame. `stream` names its stream, which sent at least `frames_before` frames first."""
        if stream != self._latest_stream:
            self._earlier += max(self._since_good_frame - frames_before, 0)
        self._latest_stream = stream
        self._since_good_frame = 0
