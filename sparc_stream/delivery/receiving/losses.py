"""Reports of what is missing from streams that had repair frames, in words and as JSON.

When `Turns` retires a stream that is not whole, it records a `Loss` in the `LossLog`. The words become part
of the sink's error message, and the JSON is the list `losses` of `decode --json` (see
docs/reference/delivery.md).

A hole is a range of a stream's bytes that never arrived. Its offsets count from the start of that stream. A
hole is "closed up" if it gets no zeros in the output. A live stream is one whose length was not known in
advance, as a file's is.
"""

import functools
from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any, NamedTuple

_MOST_HOLES_IN_MESSAGE = 12
_MOST_LOSSES_IN_MESSAGE = 3
_MOST_LOSSES_KEPT = 32


@dataclass(frozen=True)
class Loss:
    """How one stream fell short of being whole."""

    length: int | None  # a file's length in bytes; None for a live stream
    frames_needed: int  # how many more frames the stream needed; a lower bound for a live stream
    holes: list[tuple[int, int]]  # the offset of each hole's first byte, and of the byte after its last
    output_offset: int | None  # the byte of the output at which the stream begins; None if not written
    ended: bool = True  # whether the stream's end is known: it is a file, or its last frame came
    wrong_hash: bool = False  # whether all the data came, but does not match the sender's hash
    holes_closed: bool = False  # whether a hole got no zeros, so that later bytes are not at their offsets
    interrupted: bool = False  # whether another stream was written in this stream's midst
    left_unwritten: bool = False  # whether data that had come was left out
    stalled: bool = False  # whether a hole was given up because no frame came for a while

    @property
    def was_written(self) -> bool:
        """Whether any of the stream reached the output."""
        return self.output_offset is not None

    def as_json(self) -> dict[str, Any]:
        return {
            "length": self.length,
            "frames_needed": self.frames_needed,
            "missing_ranges": self.holes,
            "output_offset": self.output_offset,
            "at_their_offsets": self.was_written and not self.holes_closed and not self.interrupted,
        }

    @functools.cached_property
    def description(self) -> str:
        """The loss in words, such as "a file of 395 bytes needed 1 more frame, and lacks bytes 70-79"."""
        subject = "a live stream" if self.length is None else f"a file of {self.length:,} bytes"
        if self.output_offset:
            subject += f", at byte {self.output_offset} of the output,"
        faults = self._faults() or ["lacks frames"]
        return f"{subject} {', and '.join(faults)}"

    def _faults(self) -> list[str]:
        faults = []
        if self.frames_needed:
            faults.append(f"needed {self._frames_needed_in_words()}")
        if self.holes:
            faults.append(f"lacks bytes {self._holes_in_words()}")
        if not self.ended:
            faults.append("lacks its end")
        if self.stalled:
            faults.append("fell silent, so later repair frames could not fill its holes")
        if self.wrong_hash:
            faults.append("does not match its hash")
        if self.holes_closed:
            faults.append("has its holes closed up")
        if self.interrupted:
            faults.append("has another stream in its midst")
        if not self.was_written:
            faults.append("was not written")
        elif self.left_unwritten:
            faults.append("was not all written")
        return faults

    def _frames_needed_in_words(self) -> str:
        frames = "1 more frame" if self.frames_needed == 1 else f"{self.frames_needed:,} more frames"
        return f"at least {frames}" if self.length is None else frames

    def _holes_in_words(self) -> str:
        named = ", ".join(f"{start}-{stop - 1}" for start, stop in self.holes[:_MOST_HOLES_IN_MESSAGE])
        if len(self.holes) <= _MOST_HOLES_IN_MESSAGE:
            return named
        total = sum(stop - start for start, stop in self.holes)
        return f"{named} and more ({total:,} bytes in {len(self.holes):,} ranges, which decode --json lists)"


class _Entry(NamedTuple):
    stream_key: Hashable
    loss: Loss

    def is_unwritten_try_at(self, file_key: Hashable) -> bool:
        """Whether this entry is of an attempt to receive that file, in which nothing was written."""
        is_file = self.loss.length is not None
        return is_file and self.stream_key == file_key and not self.loss.was_written


class LossLog:
    """Counts the streams that were not whole, and keeps the reports of the first few."""

    def __init__(self) -> None:
        self.count = 0
        self._entries: list[_Entry] = []

    def record(self, stream_key: Hashable, loss: Loss | None) -> None:
        """Record how a stream has ended. `loss` is None if the stream came whole.

        A file may be sent again. An earlier attempt at the same file is then forgotten, if nothing of that
        attempt was written.
        """
        entries = [entry for entry in self._entries if not entry.is_unwritten_try_at(stream_key)]
        self.count -= len(self._entries) - len(entries)
        if loss is not None:
            self.count += 1
            entries.append(_Entry(stream_key, loss))
        self._entries = entries[:_MOST_LOSSES_KEPT]

    def descriptions(self) -> list[str]:
        """The first few losses in words, and then how many others there are."""
        texts = [entry.loss.description for entry in self._entries[:_MOST_LOSSES_IN_MESSAGE]]
        if others := self.count - len(texts):
            texts.append(f"{others:,} more of the streams came out in part or not at all")
        return texts

    def as_json(self) -> list[dict[str, Any]]:
        return [entry.loss.as_json() for entry in self._entries]
