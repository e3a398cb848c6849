"""The kinds of frame that these blocks exchange."""

from sparc_stream.codes.code import SparcCode, valid_code
from sparc_stream.runtime.block import Port
from sparc_stream.runtime.frames import Frames, assemble

SYMBOLS = "symbols"
SAMPLES = "samples"
SIGNS = "samples/signs"
POSTERIORS = "posteriors"
LIKELIEST = "posteriors/likeliest"  # only where each one peaks

NOISE_VARIANCE = "noise_variance"  # in the meta of samples: what the decoder is to take for their noise


def symbols_of(code: SparcCode) -> Port:
    """(frames, L) integers below B."""
    return Port(SYMBOLS, valid_code(code).sections, code.section_size)


def samples_of(code: SparcCode) -> Port:
    """(frames, M) real numbers."""
    return Port(SAMPLES, valid_code(code).length)


def posteriors_of(code: SparcCode) -> Port:
    """(frames, L, B) probabilities."""
    return Port(POSTERIORS, valid_code(code).sections * code.section_size, code.section_size)


def without_variance(frames: Frames) -> Frames:
    """For a block whose output is no longer those samples in that noise."""
    meta = {name: values for name, values in frames.meta.items() if name != NOISE_VARIANCE}
    return assemble(frames.data, frames.sequence, meta)
