"""SplitMix64, the generator behind everything that two ends of a link must agree on.

It is written out here, in 64-bit integer arithmetic, so that no NumPy release can change it.
docs/reference/construction.md specifies it. Changing anything in this file changes every codeword.

A *word* is one 64-bit output, and any word of a generator can be computed without the words before it.
A seed has one *stream* for each purpose. A stream has numbered *parts*, such as one for each frame or column
block, and each part is a generator of its own. The generators are nested: the seed starts a generator whose
word s starts stream s, and word p of that stream starts the stream's part p.
"""

import functools
from enum import IntEnum

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sparc_stream.base.arrays import ceil_div

Words = NDArray[np.uint64]

# SplitMix64's standard constants: the increment of the state, and the two multipliers that mix it.
GOLDEN_GAMMA = np.uint64(0x9E3779B97F4A7C15)
MIXERS = np.uint64(0xBF58476D1CE4E5B9), np.uint64(0x94D049BB133111EB)


class Stream(IntEnum):
    """What a seed is being used for. Each purpose has its own stream."""

    ROWS = 0
    SIGNS = 1
    SLOTS = 2
    DITHER = 3
    GAUSSIAN = 4
    MASKS = 5
    ROW_SIGNS = 6
    MESSAGES = 7
    NOISE = 8
    PREAMBLE = 9
    WAVEFORM = 10
    GRAPH = 11
    CHECKSUM = 12
    INTERLEAVER = 13


def words_at(state: ArrayLike, positions: ArrayLike) -> Words:
    """The words at `positions`, from 0, of the generator that starts in `state`. The arguments broadcast."""
    z = np.asarray(state, np.uint64) + (np.array(positions, np.uint64, ndmin=1) + 1) * GOLDEN_GAMMA
    z ^= z >> 30
    z *= MIXERS[0]
    z ^= z >> 27
    z *= MIXERS[1]
    z ^= z >> 31
    return z


@functools.lru_cache(64)
def _stream_state(seed: int, stream: Stream) -> Words:
    return words_at(seed, int(stream))


def words(seed: int, stream: Stream, parts: ArrayLike, count: int) -> Words:
    """The first `count` words of each numbered part of a stream, as (parts, count)."""
    states = words_at(_stream_state(seed, stream), parts)
    return words_at(states[:, None], np.arange(count))


def halfwords(seed: int, stream: Stream, parts: ArrayLike, count: int) -> NDArray[np.uint16]:
    """The first `count` 16-bit values of each part, as (parts, count). A word gives four, lowest first."""
    whole_words = words(seed, stream, parts, ceil_div(count, 4))
    return whole_words.astype("<u8", copy=False).view("<u2")[:, :count]


def sample(seed: int, stream: Stream, part: int, population: int, count: int) -> NDArray[np.uint32]:
    """Choose `count` different whole numbers below `population`, in a random order.

    They are the positions of the smallest among the part's first `population` words, smallest word first.
    """
    keys = words(seed, stream, part, population)[0]
    # One part never repeats a word, so the order does not depend on the sorting algorithm.
    smallest = np.argpartition(keys, count - 1)[:count]
    return smallest[np.argsort(keys[smallest])].astype(np.uint32)
