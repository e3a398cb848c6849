"""What the LLRs of a frame that failed its CRC suggest about its header, in versions 1 and 2.

An LLR is ln P(1)/P(0), and `llrs` has one for each bit of a whole frame. The frame begins with a 32-bit
sequence number and some flags (see docs/formats.md). The number that is "due" is the one expected next.
"""

import numpy as np

from sparc_stream.base.arrays import Array, Floats
from sparc_stream.delivery.receiving.outputs import OutputFrame
from sparc_stream.delivery.repair.base import Quality
from sparc_stream.formats.payload import FLAG_BITS, HEADER_BYTES

FARTHEST_SKIP = 256  # a failed frame's number is sought at most this far from the one that is due

_NUMBER_BITS = 32
_LEAST_AGREEING_BITS = 26  # of the sequence number, for a failed frame to go out without waiting


def data_llrs(llrs: Floats, data_bytes: int) -> Floats:
    """The LLRs of the first `data_bytes` bytes after the header."""
    return llrs[8 * HEADER_BYTES :][: 8 * data_bytes]


def seems_version_3(llrs: Floats) -> bool:
    """The fifth byte of version 3 reads as flags in which "version 2" is clear and "full" is set."""
    return bool(llrs[FLAG_BITS["version 2"]] < 0 and llrs[FLAG_BITS["full"]] > 0)


def is_clearly_due(llrs: Floats, due: int) -> bool:
    """Whether a failed frame is so surely the one with the number `due` that it need not wait."""
    [due_signs] = _signs_of(np.array([due]))
    agreeing_bits = np.count_nonzero(due_signs * llrs[:_NUMBER_BITS] > 0)
    nearby = np.arange(max(due - FARTHEST_SKIP, 0), due + FARTHEST_SKIP + 1)
    likeliest = nearby[likelihoods(llrs, nearby).argmax()]
    # Version 3 starts at number 0 too, but never has the flag "first" that the earlier versions have there.
    could_be_version_3 = due == 0 and (seems_version_3(llrs) or llrs[FLAG_BITS["first"]] < 0)
    return bool(agreeing_bits >= _LEAST_AGREEING_BITS and likeliest == due and not could_be_version_3)


def likelihoods(llrs: Floats, numbers: Array) -> Array:
    """How well a frame's header fits each of these sequence numbers. Higher is better."""
    return _signs_of(numbers) @ llrs[:_NUMBER_BITS]


def best_fitting(frames: list[Floats], numbers: Array) -> list[Floats]:
    """Choose the `len(numbers)` frames whose headers best fit any of the numbers, and keep their order."""
    fits = [likelihoods(np.sign(llrs), numbers).max(initial=-np.inf) for llrs in frames]
    worst_first = np.argsort(fits, kind="stable")
    chosen = worst_first[len(frames) - len(numbers) :]
    return [frames[index] for index in sorted(chosen)]


def likeliest_frame(llrs: Floats, capacity: int, number: int) -> OutputFrame:
    """A failed frame's data, with its likeliest length and flags."""
    data = data_llrs(llrs, capacity)
    return OutputFrame(
        number,
        data[: _likeliest_data_bits(data, llrs[FLAG_BITS["full"]])],
        first=False,
        last=bool(llrs[FLAG_BITS["last"]] > 0),
        packet=bool(llrs[FLAG_BITS["packet"]] > 0),
        crc_ok=False,
        quality=Quality(),
    )


def _signs_of(numbers: Array) -> Array:
    """The bits of each sequence number as ±1, highest first."""
    bits = np.unpackbits(numbers.astype(">u4").view(np.uint8))
    return bits.reshape(-1, _NUMBER_BITS) * 2.0 - 1


def _likeliest_data_bits(data: Floats, full_flag_llr: float) -> int:
    """How many of these bits are data, and not padding.

    A frame that is not full has its flag "full" clear, and its data is followed by a 1 and then zeros.
    """
    llrs = data.astype(float)
    # The log-likelihood that each bit is a 0, or a 1, relative to that of its being random data.
    as_zero = np.log(2) - np.logaddexp(0, llrs)
    as_one = np.log(2) - np.logaddexp(0, -llrs)
    later_bits_as_zeros = np.cumsum(as_zero[::-1])[::-1] - as_zero
    # Padding begins at a whole byte, and beforehand each byte is as likely as any other.
    padding_from_byte = (later_bits_as_zeros + as_one)[::8] - np.log(len(data) / 8)
    if padding_from_byte.max() > full_flag_llr:
        return 8 * int(padding_from_byte.argmax())
    return len(data)
