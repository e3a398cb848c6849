"""Excerpts of a stream's raw samples, which are kept to diagnose why the stream yields no frames.

The `IqSource` block adds all that it reads, and radio/diagnosis examines the excerpts. The samples are kept
as they were stored, since the fault may be that they are being read as the wrong type.

An *item* is one stored element of a stream: a byte, a real sample, or a pair of I and Q.
"""

from collections import deque
from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sparc_stream.base.arrays import Array
from sparc_stream.formats.samples import SampleType

_EXCERPT_BYTES = 2**21  # an excerpt is the fewest whole reads that reach this size
_ALIGNMENT = 8  # bytes; an item of any usual type starts at a multiple of this
_POWER_ITEMS = 4096  # an excerpt's power is estimated from about this many items
_LOUDER = 1.1  # a linear ratio of powers, which two stretches of steady noise do not reach


@dataclass(frozen=True)
class Excerpt:
    raw: bytes
    kind: SampleType


class _Read(NamedTuple):
    """The items of one call of `add`."""

    start: int  # the position of the first item in the stream, in bytes
    items: Array


class Excerpts:
    """Keeps a stream's latest stretch and its loudest stretch. The loudest has any lone burst.

    One thread may call `add` while another calls `take`.
    """

    def __init__(self) -> None:
        self.clear()

    def clear(self) -> None:
        self._latest: deque[_Read] = deque()
        self._loudest: list[_Read] = []
        self._kind: SampleType | None = None
        self._total_bytes = 0
        self._compared_at = 0  # the value of `_total_bytes` when the power was last measured
        self._highest_power = 0.0

    def add(self, items: Array, kind: SampleType) -> None:
        self._kind = kind
        self._latest.append(_Read(self._total_bytes, items))
        self._total_bytes += items.nbytes
        # Drop the oldest read while the others are enough for an excerpt.
        while len(self._latest) > 1 and self._total_bytes - self._latest[1].start >= _EXCERPT_BYTES:
            self._latest.popleft()
        if self._total_bytes - self._compared_at >= _EXCERPT_BYTES:
            self._compared_at = self._total_bytes
            self._keep_if_loudest(kind)

    def take(self) -> list[Excerpt]:
        """Return the latest stretch, preceded by the loudest if that is clearly louder. Both stay stored."""
        kind = self._kind
        latest = list(self._latest.copy())  # copy() is atomic, so another thread's `add` cannot disturb it
        loudest = self._loudest
        if kind is None or not latest:
            return []
        if not loudest or loudest[0].start == latest[0].start:
            return [_joined(latest, kind)]
        if self._highest_power < _LOUDER * _power(latest, kind):
            return [_joined(latest, kind)]
        return [_joined(loudest, kind), _joined(latest, kind)]

    def _keep_if_loudest(self, kind: SampleType) -> None:
        power = _power(self._latest, kind)
        if power > self._highest_power:
            self._highest_power = power
            self._loudest = list(self._latest)


def _power(reads: Iterable[_Read], kind: SampleType) -> float:
    """The mean square of evenly spaced samples, with I and Q as separate samples and with NaN as 0."""
    stride = max(_EXCERPT_BYTES // kind.item.itemsize // _POWER_ITEMS, 1)
    samples = kind.to_samples(np.concatenate([read.items[::stride] for read in reads]))
    with np.errstate(all="ignore"):
        return float(np.nansum(samples.astype(float) ** 2)) / max(len(samples), 1)


def _joined(reads: list[_Read], kind: SampleType) -> Excerpt:
    """Join reads into an excerpt that starts at an aligned byte, and so can be read as another type too."""
    raw = b"".join(read.items.tobytes() for read in reads)
    alignment = np.lcm(_ALIGNMENT, kind.item.itemsize)
    first_aligned = -reads[0].start % alignment
    return Excerpt(raw[first_aligned:], kind)
