"""The kinds of frame that the blocks exchange, and the names of the metadata that travels with them.

A batch of frames is an array with one row for each frame. Its `meta` holds further arrays by name, which
also have one row for each frame. A batch of iq has the same form, but its rows are stretches of a signal,
which need not begin or end with the waveform's frames.

In the shapes below, a code has L sections, an alphabet of q symbols, and codewords of M samples. A *burst* is
a series of frames that are sent with no pause.
"""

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

# The kinds of port.
SYMBOLS = "symbols"
SAMPLES = "samples"
SIGNS = "samples/signs"  # samples that are all ±1
IQ = "iq"  # each row is the next stretch of one signal, of any length; real only if its file or socket is
POSTERIORS = "posteriors"
LLRS = "llrs"

# Names in the meta of frames.
NOISE_VARIANCE = "noise_variance"  # the variance that the decoder is to assume for these samples' noise
ENDS_BURST = "ends_burst"  # whether the frame is the last of its burst
CODE = UNMIXED  # the fingerprint of the code that a receiver found the frame to have
EVIDENCE = "evidence"  # a receiver's measurements of the frame; see `radio.diagnosis.evidence`
OPENING = "opening"  # the frame's first values as they were received, for diagnosing a failure
AIRTIME = "airtime"  # how long the frame took, in seconds, if the sample rate is known
PROVISIONAL = "provisional"  # whether the frame's end has yet to arrive; see provisional.py

# Names in the meta of iq. Each value holds for a whole row, and a block that splits a row may repeat it.
# The sample rate is given only if the port's has proved wrong or unknown, as when a header comes down a pipe.
SAMPLE_RATE = "sample_rate"
SAMPLE_TYPE = "sample_type"  # the type in which the samples were stored, encoded by `type_as_numbers`
LIVE = "live"  # whether the samples come from a pipe or a socket, and so may pause
GAPS = "gaps"  # how often the stream has been broken so far
SKIPPED = "skipped_samples"  # the sender's count of samples, less the count that has arrived
TAG = "tag"  # the value of a tag on the row's first sample; NaN with none, and infinite if it is no length
VLEN = "vlen"  # a tag's value counts vectors, and each vector has this many samples
NOTCHES = "notches"  # what an InterferenceFilter has removed; see `radio.interference.notches`

# Further names in the meta of the iq that a Modulator makes.
PLACE = "frame_place"  # a FramePlace
FRAMED = "framed"  # whether the row holds a frame, and not just the tail that follows a burst
LEVEL = "amplitude"  # the rms of I, and of Q, with which the signal was sent
OCCUPANCY = "occupancy"  # the share of the band that the signal fills

# All the names that describe iq, and so mean nothing for the frames that are found in it.
IQ_META_NAMES = (
    SAMPLE_RATE,
    SAMPLE_TYPE,
    LIVE,
    GAPS,
    SKIPPED,
    TAG,
    VLEN,
    NOTCHES,
    PLACE,
    FRAMED,
    LEVEL,
    OCCUPANCY,
)


class FramePlace(NamedTuple):
    """Where a Modulator has put a frame. The last four fields are in samples."""

    ordinal: int  # how many frames the Modulator has made before this one
    number: int  # the frame's sequence number
    start: int  # the index of the frame's first sample in the whole stream
    length: int  # the frame's length, without any lead-in or tail
    lead_in: int  # the samples before the frame in its row
    row_length: int  # the length of the row that the Modulator made, with any lead-in and tail


def symbols_of(code: SparcCode) -> Port:
    """The port for a code's messages: (frames, L) integers below q."""
    return Port(SYMBOLS, valid_code(code).sections, code.alphabet)


def samples_of(code: SparcCode) -> Port:
    """The port for a code's codewords: (frames, M) real numbers."""
    return Port(SAMPLES, valid_code(code).length)


def posteriors_of(code: SparcCode) -> Port:
    """The port for a code's posteriors: (frames, L, q) probabilities."""
    return Port(POSTERIORS, valid_code(code).sections * code.alphabet, code.alphabet)


def llrs_of(code: SparcCode) -> Port:
    """The port for a code's soft bits: (frames, bits) values of ln P(1)/P(0)."""
    return Port(LLRS, valid_code(code).message_bits)


def check_size(frames: Frames, port: Port) -> None:
    """Refuse frames whose length is not the port's.

    A receiver of several codes states no length, so the graph could not check this before it started.
    """
    if CODE in frames.meta and port.length not in (None, frames.data.shape[1]):
        raise InputError(
            f"frames of {frames.data.shape[1]} values have come where {port.length} are due; "
            "give this block the same codes as the demodulator"
        )


def code_runs(frames: Frames, book: CodeBook) -> Iterator[tuple[SparcCode, Frames]]:
    """Split a batch wherever the code changes, and give each run of frames with its code.

    If the book has only one code, all frames are taken to have it. Otherwise each frame's meta must give its
    code's fingerprint.
    """
    if book.only:
        yield book.only, frames
        return
    if CODE not in frames.meta:
        raise InputError("these frames do not say which code they have, as a Demodulator's do; give one code")
    fingerprints = frames.meta[CODE]
    changes = np.flatnonzero(np.diff(fingerprints)) + 1
    for first, stop in itertools.pairwise([0, *changes, len(frames)]):
        yield book[int(fingerprints[first])], frames[first:stop]


def without_variance(frames: Frames) -> Frames:
    """Drop the noise variance, for a block whose output is no longer the noisy samples that it describes."""
    return without_meta(frames, NOISE_VARIANCE)


def burst_ends(frames: Frames) -> Array:
    """For each frame, whether it is the last before a pause."""
    return frames.meta.get(ENDS_BURST, np.zeros(len(frames), bool))


def checked_iq(frames: Frames) -> Frames:
    if frames.data.ndim != 2 or frames.data.dtype.kind not in "cf":
        raise InputError(
            f"iq must be rows of complex or real floats, got {frames.data.dtype} of shape {frames.data.shape}"
        )
    return frames


def iq_rows(frames: Frames) -> Iterator[Frames]:
    """Check a batch of iq, and split it into batches of one row."""
    checked_iq(frames)
    return (frames[row : row + 1] for row in range(len(frames)))


def row_value(row: Frames, name: str, default: Any = None) -> Any:
    """The value of `name` in the meta of a one-row batch, as a Python number or list; or else `default`."""
    return row.meta[name][0].tolist() if name in row.meta else default


def without_meta(frames: Frames, *names: str) -> Frames:
    meta = {name: values for name, values in frames.meta.items() if name not in names}
    return assemble(frames.data, frames.sequence, meta)
