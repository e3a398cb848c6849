"""Guesses the header and the length of a frame that failed its CRC, from its LLRs.

The `SoftPlacer` uses these guesses to decide where in the output a failed frame belongs. They hold for
versions 1 and 2 of the payload, in which a frame begins with a 32-bit sequence number and some flags (see
docs/reference/formats.md).

An LLR is ln P(1)/P(0), and `llrs` has one for each bit of a whole frame. The number that is "due" is the
sequence number that is expected next.
"""

import numpy as np

from sparc_stream.base.arrays import Array, Floats
from sparc_stream.delivery.receiving.outputs import OutputFrame
from sparc_stream.delivery.repair.base import Quality
from sparc_stream.formats.payload import FLAG_BITS, HEADER_BYTES

FARTHEST_SKIP = 256  # a failed frame's number is sought at most this far from the number that is due

_NUMBER_BITS = 32
# A failed frame is written without waiting only if at least this many of the 32 bits of its sequence number
# match the number that is due.
_LEAST_AGREEING_BITS = 26


def data_llrs(llrs: Floats, data_bytes: int) -> Floats:
    """The LLRs of the first `data_bytes` bytes after the header."""
    return llrs[8 * HEADER_BYTES :][: 8 * data_bytes]


def seems_version_3(llrs: Floats) -> bool:
    """Whether the frame looks like version 3, whose fifth byte reads as "version 2" clear and "full" set."""
    return bool(llrs[FLAG_BITS["version 2"]] < 0 and llrs[FLAG_BITS["full"]] > 0)


def is_clearly_due(llrs: Floats, due: int) -> bool:
    """Whether a failed frame so surely has the number `due` that it need not wait for a good frame."""
    [due_signs] = _signs_of(np.array([due]))
    agreeing_bits = np.count_nonzero(due_signs * llrs[:_NUMBER_BITS] > 0)
    nearby = np.arange(max(due - FARTHEST_SKIP, 0), due + FARTHEST_SKIP + 1)
    likeliest = nearby[likelihoods(llrs, nearby).argmax()]
    # Frame 0 of versions 1 and 2 has the flag "first" set. Version 3 also counts from 0, but that bit is
    # always clear in it.
    could_be_version_3 = due == 0 and (seems_version_3(llrs) or llrs[FLAG_BITS["first"]] < 0)
    return bool(agreeing_bits >= _LEAST_AGREEING_BITS and likeliest == due and not could_be_version_3)


def likelihoods(llrs: Floats, numbers: Array) -> Array:
    """How well a frame's header fits each of these sequence numbers. Higher is better.

    Each score is the correlation of the LLRs with the number's bits as ±1, which is twice the log-likelihood
    plus a constant.
    """
    return _signs_of(numbers) @ llrs[:_NUMBER_BITS]


def best_fitting(frames: list[Floats], numbers: Array) -> list[Floats]:
    """Choose the `len(numbers)` frames whose headers best fit any of the numbers, and keep their order.

    `frames` has the LLRs of each frame. Only their signs are compared, so a frame with large LLRs has no
    advantage.
    """
    fits = [likelihoods(np.sign(llrs), numbers).max(initial=-np.inf) for llrs in frames]
    worst_first = np.argsort(fits, kind="stable")
    chosen = worst_first[len(frames) - len(numbers) :]
    return [frames[index] for index in sorted(chosen)]


def likeliest_frame(llrs: Floats, capacity: int, number: int) -> OutputFrame:
    """A failed frame's data, with its likeliest length and flags.

    `capacity` is the bytes of data in a full frame, and `number` is the sequence number that the caller has
    chosen for the frame.
    """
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
    """The bits of each sequence number, highest first, as +1 for 1 and -1 for 0. Shape: (numbers, 32)."""
    bits = np.unpackbits(numbers.astype(">u4").view(np.uint8))
    return bits.reshape(-1, _NUMBER_BITS) * 2.0 - 1


def _likeliest_data_bits(data: Floats, full_flag_llr: float) -> int:
    """How many bits of a frame's data field are data, and not padding. `data` has the field's LLRs.

    A frame that is not full has its flag "full" clear, and its data is followed by a 1 and then zeros. So the
    likeliest start of padding is accepted only if its evidence outweighs the LLR of that flag.
    """
    llrs = data.astype(float)
    # The log-likelihood that each bit is a 0, or a 1, relative to that of its being random data.
    as_zero = np.log(2) - np.logaddexp(0, llrs)
    as_one = np.log(2) - np.logaddexp(0, -llrs)
    later_bits_as_zeros = np.cumsum(as_zero[::-1])[::-1] - as_zero
    # Padding begins on a byte boundary, and each boundary has the same prior probability.
    padding_from_byte = (later_bits_as_zeros + as_one)[::8] - np.log(len(data) / 8)
    if padding_from_byte.max() > full_flag_llr:
        return 8 * int(padding_from_byte.argmax())
    return len(data)
