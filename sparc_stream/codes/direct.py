"""From a direct code's parameters and a seed to its tables.

docs/direct-codes.md specifies every step, and golden vectors hold them, as they do for the other operators.
"""

import functools

import numpy as np

from sparc_stream.base import splitmix
from sparc_stream.base.arrays import Array, Floats
from sparc_stream.base.splitmix import Stream
from sparc_stream.codes.construction import BELIEF_COST
from sparc_stream.codes.graph import OuterConstruction, no_graph
from sparc_stream.codes.parameters import CodeParameters
from sparc_stream.kernels.code.outer import Graph
from sparc_stream.kernels.decoder.direct import DirectLayout, encode
from sparc_stream.kernels.simd.vector import LANES


class DirectConstruction:
    """Each section sends part of a Hadamard row, on samples that no other section uses."""

    def __init__(self, code: CodeParameters) -> None:
        self.code = code
        self._groups = -(-code.sent_sections // LANES)
        self._outer = OuterConstruction(code, code.outer, self._groups) if code.outer else None

    @functools.cached_property
    def graph(self) -> Graph:
        return self._outer.graph() if self._outer else no_graph(self._groups)

    @property
    def cost(self) -> float:
        """The work of an iteration, for each bit of message, in points of a transform."""
        return BELIEF_COST * len(self.graph.groups) * LANES * self.code.alphabet / self.code.message_bits

    @functools.cached_property
    def sample_counts(self) -> Array:
        """Each section's. They are as equal as can be, and the first sections have the fewer."""
        code = self.code
        fewer, extra = divmod(code.length, code.sent_sections)
        sent = self._outer.sent() if self._outer else np.arange(self._groups * LANES) < code.sections
        counts = np.zeros(len(sent), int)
        counts[sent] = np.repeat([fewer, fewer + 1], [code.sent_sections - extra, extra])
        return counts

    @functools.cached_property
    def layout(self) -> DirectLayout:
        code = self.code
        counts = self.sample_counts
        places = np.full(len(counts), -1, np.int32)
        carriers = self._outer.carriers[: code.sections] if self._outer else np.arange(code.sections)
        places[carriers] = np.arange(code.sections)

        steps = np.arange(counts.max())[:, None]
        exists = (steps < counts.reshape(-1, 1, LANES)).reshape(-1, LANES)  # by group and step, and by lane
        order = splitmix.sample(code.seed, Stream.SLOTS, 0, len(exists), len(exists))
        samples = np.zeros(exists.shape, int)
        samples[order] = np.cumsum(exists[order]).reshape(-1, LANES) - 1
        samples[~exists] = 0
        draws = splitmix.halfwords(code.seed, Stream.ROW_SIGNS, 0, code.length)[0]
        signs = np.where(draws & 1, -1, 1)

        masks = splitmix.halfwords(code.seed, Stream.MASKS, 0, len(counts))[0] % code.alphabet
        return DirectLayout(
            alphabet=code.alphabet,
            places=places,
            masks=masks.astype(np.int32),
            sent=(counts > 0).astype(np.float32),
            rows=np.resize(_rows(code.section_size, code.signed), counts.max()),
            samples=samples.astype(np.uint32).ravel(),
            signs=np.where(exists, signs[samples], 0).astype(np.float32).ravel(),
            whole=exists.sum(axis=1) == LANES,
        )

    def encode(self, messages: Array, codewords: Floats) -> None:
        entries = np.empty(2 * self._groups * LANES, np.int32)
        encode(self.layout, self.graph, messages, entries, codewords)


def _rows(size: int, signed: bool) -> Array:
    """The rows of the Hadamard matrix that a section sends, in turn, with the sign as their highest bit.

    The first log2(q) tell all the symbols apart.
    """
    first = [1 << bit for bit in range(size.bit_length() - 1)]
    if signed:
        first.insert(0, 0)
    rows = np.array(first + [row for row in reversed(range(size)) if row not in first], np.int64)
    return rows + size if signed else rows
