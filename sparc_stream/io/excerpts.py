"""Samples of a stream that are kept as they came, to find out why it yields no frames."""

from collections import deque
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from sparc_stream.base.arrays import Array
from sparc_stream.formats.samples import SampleType

_BYTES = 2**21  # in an excerpt
_ALIGNMENT = 8  # bytes; an item of any usual type starts at a multiple of this
_GLANCES = 4096  # items that an excerpt's power is taken from
_LOUDER = 1.1  # a ratio of powers that steady noise does not reach


@dataclass(frozen=True)
class Excerpt:
    raw: bytes
    kind: SampleType


class Excerpts:
    """The latest stretch of a stream and any much louder one, which has the burst if there was only one.

    One thread may add while another takes.
    """

    def __init__(self) -> None:
        self.clear()

    def clear(self) -> None:
        self._latest: deque[tuple[int, Array]] = deque()  # pieces, each after so many bytes of the stream
        self._loudest: list[tuple[int, Array]] = []
        self._kind: SampleType | None = None
        self._bytes = 0
        self._compared_at = 0
        self._highest_power = 0.0

    def add(self, items: Array, kind: SampleType) -> None:
        self._kind = kind
        self._latest.append((self._bytes, items))
        self._bytes += items.nbytes
        while len(self._latest) > 1 and self._bytes - self._latest[1][0] >= _BYTES:
            self._latest.popleft()
        if self._bytes - self._compared_at >= _BYTES:
            self._compared_at = self._bytes
            self._keep_if_loudest(kind)

    def take(self) -> list[Excerpt]:
        kind, latest, loudest = self._kind, list(self._latest.copy()), self._loudest
        if kind is None or not latest:
            return []
        if (
            not loudest
            or loudest[0][0] == latest[0][0]
            or self._highest_power < _LOUDER * _power(latest, kind)
        ):
            return [_joined(latest, kind)]
        return [_joined(loudest, kind), _joined(latest, kind)]

    def _keep_if_loudest(self, kind: SampleType) -> None:
        power = _power(self._latest, kind)
        if power > self._highest_power:
            self._highest_power = power
            self._loudest = list(self._latest)


def _power(pieces: Iterable[tuple[int, Array]], kind: SampleType) -> float:
    stride = max(_BYTES // kind.item.itemsize // _GLANCES, 1)
    glances = kind.to_samples(np.concatenate([items[::stride] for _, items in pieces]))
    with np.errstate(all="ignore"):
        return float(np.nansum(glances.astype(float) ** 2)) / max(len(glances), 1)


def _joined(pieces: list[tuple[int, Array]], kind: SampleType) -> Excerpt:
    start, _ = pieces[0]
    raw = b"".join(items.tobytes() for _, items in pieces)
    return Excerpt(raw[-start % np.lcm(_ALIGNMENT, kind.item.itemsize) :], kind)
