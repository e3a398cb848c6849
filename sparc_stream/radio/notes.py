"""What a receiver notes in a frame's meta, for the sink that may find that the frame has failed."""

import math
from collections.abc import Mapping
from enum import IntEnum, auto
from typing import NamedTuple

import numpy as np

from sparc_stream.base.arrays import Array


class Symptom(IntEnum):
    NONE = 0
    UNDETECTED = auto()
    CUT_SHORT = auto()
    UNSIGNED = auto()
    SIGNED = auto()
    FOREIGN = auto()
    COMPLEX = auto()
    WEAK = auto()
    TONE = auto()
    CLIPPED = auto()
    FLATTENED = auto()
    DC = auto()
    TURNING = auto()
    MOVING_GAIN = auto()
    RESTLESS = auto()
    SMALL_LLRS = auto()
    LARGE_LLRS = auto()
    LEVEL = auto()


LIMITED = Symptom.UNSIGNED, Symptom.SIGNED, Symptom.WEAK, Symptom.CLIPPED, Symptom.FLATTENED


class Note(NamedTuple):
    """It travels in meta as a row of numbers."""

    symptom: float
    size: float = 0.0  # of the symptom, where its words give one
    worth_db: float = math.nan  # the SNR of a flat, steady channel that would do as well
    signs: float = False  # whether the codeword's signs were sent


def foreign_frames(meta: Mapping[str, Array], frames: int) -> Array:
    """Which frames of a batch have another code's pilots."""
    if "symptom" not in meta:
        return np.zeros(frames, bool)
    return meta["symptom"][:, 0] == Symptom.FOREIGN
