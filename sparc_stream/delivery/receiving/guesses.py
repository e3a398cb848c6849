"""What the LLRs of a frame that failed its CRC suggest about its header, in versions 1 and 2."""

import numpy as np

from sparc_stream.base.arrays import Array, Floats
from sparc_stream.delivery.receiving.outputs import Part
from sparc_stream.delivery.repair.base import Quality
from sparc_stream.formats.payload import FLAG_BITS, HEADER_BYTES

FARTHEST_SKIP = 256

_NUMBER_BITS = 32
_CLEARLY_DUE = 26  # of those, that must agree for a failed frame to go out without waiting


def data_llrs(llrs: Floats, capacity: int) -> Floats:
    return llrs[8 * HEADER_BYTES :][: 8 * capacity]


def seems_version_3(llrs: Floats) -> bool:
    return bool(llrs[FLAG_BITS["version 2"]] < 0 < llrs[FLAG_BITS["full"]])


def is_clearly_due(llrs: Floats, due: int) -> bool:
    nearby = np.arange(max(due - FARTHEST_SKIP, 0), due + FARTHEST_SKIP + 1)
    agreeing = np.count_nonzero(_signs_of(np.array([due]))[0] * llrs[:_NUMBER_BITS] > 0)
    likeliest = nearby[likelihoods(llrs, nearby).argmax()]
    could_be_version_3 = due == 0 and (seems_version_3(llrs) or llrs[FLAG_BITS["first"]] < 0)
    return bool(agreeing >= _CLEARLY_DUE and likeliest == due and not could_be_version_3)


def likelihoods(llrs: Floats, numbers: Array) -> Array:
    """How well a frame's header fits each of these sequence numbers."""
    return _signs_of(numbers) @ llrs[:_NUMBER_BITS]


def best_fitting(frames: list[Floats], numbers: Array) -> list[Floats]:
    """As many of the frames as there are numbers, in their order."""
    fits = [likelihoods(np.sign(llrs), numbers).max(initial=-np.inf) for llrs in frames]
    ranked = np.argsort(fits, kind="stable")
    return [frames[k] for k in sorted(ranked[len(frames) - len(numbers) :])]


def likeliest_part(llrs: Floats, capacity: int, number: int) -> Part:
    data = data_llrs(llrs, capacity)
    return Part(
        number,
        data[: _likeliest_length(data, llrs[FLAG_BITS["full"]])],
        first=False,
        last=bool(llrs[FLAG_BITS["last"]] > 0),
        packet=bool(llrs[FLAG_BITS["packet"]] > 0),
        passed=False,
        quality=Quality(),
    )


def _signs_of(numbers: Array) -> Array:
    """The bits of each sequence number as ±1, highest first."""
    return np.unpackbits(numbers.astype(">u4").view(np.uint8)).reshape(-1, _NUMBER_BITS) * 2.0 - 1


def _likeliest_length(data: Floats, full: float) -> int:
    """In bits. A frame that is not full has a flag that says so, and a 1 and then zeros after its data."""
    for_zero, for_one = (np.log(2) - np.logaddexp(0, sign * data.astype(float)) for sign in (1, -1))
    evidence = (np.cumsum(for_zero[::-1])[::-1] - for_zero + for_one)[::8] - np.log(len(data) / 8)
    return 8 * int(evidence.argmax()) if evidence.max() > full else len(data)
