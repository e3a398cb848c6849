"""The kinds of frame that these blocks exchange."""

import itertools
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from sparc_stream.base.arrays import Array
from sparc_stream.codes.book import CodeBook
from sparc_stream.codes.code import SparcCode, valid_code
from sparc_stream.errors import InputError
from sparc_stream.runtime.block import Port
from sparc_stream.runtime.frames import UNMIXED, Frames, assemble

SYMBOLS = "symbols"
SAMPLES = "samples"
SIGNS = "samples/signs"
IQ = "iq"  # pieces of one stream, of any lengths; they are real only if their file or socket is
POSTERIORS = "posteriors"
LLRS = "llrs"

# Names in meta.
NOISE_VARIANCE = "noise_variance"  # of samples: what the decoder is to take for their noise
ENDS_BURST = "ends_burst"  # whether no frame is about to follow this one
CODE = UNMIXED  # the fingerprint of the code that a receiver found the frame to have
EVIDENCE = "evidence"  # a receiver's, as `radio.evidence` describes it
OPENING = "opening"  # and the frame's first values, as they were received
AIRTIME = "airtime"  # how long the frame took, in seconds, if the sample rate is known
PROVISIONAL = "provisional"  # whether it lacks its end, and comes again under its number if that arrives

# Names in the meta of iq. Each holds for a whole row, and a block that cuts rows anew may repeat it.
SAMPLE_RATE = (
    "sample_rate"  # only if the port's has proved wrong or unknown, as when a header comes down a pipe
)
SAMPLE_TYPE = "sample_type"  # that the samples were stored as, by `type_as_numbers`
LIVE = "live"  # whether they come from a pipe or a socket, and so may pause
GAPS = "gaps"  # how often the stream has been broken so far
SKIPPED = "skipped_samples"  # by how much the sender's count of samples is ahead of ours
TAG = "tag"  # the value of a tag on the row's first sample; NaN with none, and infinite if it is no length
VLEN = "vlen"  # the samples in each of the vectors that a tag counts
NOTCHES = "notches"  # that an InterferenceFilter has made, as `radio.notches` describes them
PLACE = "frame_place"  # of a Modulator's iq: a FramePlace
FRAMED = "framed"  # and whether the row holds a frame, and not just a tail
LEVEL = "amplitude"  # and the rms of I and of Q that it was sent with
OCCUPANCY = "occupancy"  # and the share of the band that it fills
OF_IQ = SAMPLE_RATE, SAMPLE_TYPE, LIVE, GAPS, SKIPPED, TAG, VLEN, NOTCHES, PLACE, FRAMED, LEVEL, OCCUPANCY


class FramePlace(NamedTuple):
    """Where a Modulator has put a frame, in samples."""

    ordinal: int  # among its frames, from 0
    number: int  # its sequence number
    start: int  # in the whole stream
    length: int
    lead_in: int  # before it, in the same row
    row_length: int


def symbols_of(code: SparcCode) -> Port:
    """(frames, L) integers below q."""
    return Port(SYMBOLS, valid_code(code).sections, code.alphabet)


def samples_of(code: SparcCode) -> Port:
    """(frames, M) real numbers."""
    return Port(SAMPLES, valid_code(code).length)


def posteriors_of(code: SparcCode) -> Port:
    """(frames, L, q) probabilities."""
    return Port(POSTERIORS, valid_code(code).sections * code.alphabet, code.alphabet)


def llrs_of(code: SparcCode) -> Port:
    """(frames, bits): ln P(1)/P(0) of each bit of the message."""
    return Port(LLRS, valid_code(code).message_bits)


def check_size(frames: Frames, port: Port) -> None:
    """A receiver of several codes states no length, so the graph could not check it before the start."""
    if CODE in frames.meta and port.length not in (None, frames.data.shape[1]):
        raise InputError(
            f"frames of {frames.data.shape[1]} values have come where {port.length} are due; "
            "give this block the same codes as the demodulator"
        )


def code_runs(frames: Frames, book: CodeBook) -> Iterator[tuple[SparcCode, Frames]]:
    """A batch in runs of one code each: the book's only one, or else the one that their meta names."""
    if book.only:
        yield book.only, frames
        return
    if CODE not in frames.meta:
        raise InputError("these frames do not say which code they have, as a Demodulator's do; give one code")
    keys = frames.meta[CODE]
    edges = [0, *(np.flatnonzero(np.diff(keys)) + 1), len(frames)]
    for first, stop in itertools.pairwise(edges):
        yield book[int(keys[first])], frames[first:stop]


def without_variance(frames: Frames) -> Frames:
    """For a block whose output is no longer those samples in that noise."""
    return without_meta(frames, NOISE_VARIANCE)


def burst_ends(frames: Frames) -> Array:
    return frames.meta.get(ENDS_BURST, np.zeros(len(frames), bool))


def checked_iq(frames: Frames) -> Frames:
    if frames.data.ndim != 2 or frames.data.dtype.kind not in "cf":
        raise InputError(
            f"iq must be rows of complex or real floats, got {frames.data.dtype} of shape {frames.data.shape}"
        )
    return frames


def iq_rows(frames: Frames) -> Iterator[Frames]:
    """A batch of iq, one row at a time."""
    return (frames[k : k + 1] for k in range(len(checked_iq(frames))))


def row_value(row: Frames, name: str, default: Any = None) -> Any:
    """The first row's meta of that name, as Python numbers."""
    return row.meta[name][0].tolist() if name in row.meta else default


def without_meta(frames: Frames, *names: str) -> Frames:
    meta = {name: values for name, values in frames.meta.items() if name not in names}
    return assemble(frames.data, frames.sequence, meta)
