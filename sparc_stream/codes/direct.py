"""Builds the tables of a direct code from its parameters and seed, for `SparcCode` and the decoders.

In a direct code, each section sends part of a Hadamard row as ±1, on samples that no other section uses.
The same parameters must give the same codewords for ever, so docs/reference/construction.md specifies every
step, and the tests compare with stored codewords.

The kernels process sections in *groups* of 16. A *run* holds sample j of each section of one group, side by
side. A frame is all the runs in a shuffled order, with a random sign on each sample.

A message has L symbols, a section has q possible symbols, and a frame has M samples. A section's *mask* is
XORed with its symbol to scramble it. A *point* is the work that a Hadamard transform does for one value.
"""

import functools

import numpy as np

from sparc_stream.base import splitmix
from sparc_stream.base.arrays import Array, Floats, ceil_div
from sparc_stream.base.splitmix import Stream
from sparc_stream.codes.construction import BELIEF_COST
from sparc_stream.codes.graph import OuterConstruction, no_graph
from sparc_stream.codes.parameters import CodeParameters
from sparc_stream.kernels.code.outer import Graph
from sparc_stream.kernels.decoder.direct import DirectLayout, encode
from sparc_stream.kernels.simd.vector import LANES


class DirectConstruction:
    """A direct code's tables, which are drawn on first use."""

    def __init__(self, code: CodeParameters) -> None:
        self.code = code
        self._groups = ceil_div(code.sent_sections, LANES)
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
        """The number of samples that each section sends; 0 for a section that only pads its group.

        The counts are as equal as can be, and the last sections get the extra samples.
        """
        code = self.code
        fewer, extra = divmod(code.length, code.sent_sections)
        is_sent = self._outer.is_sent() if self._outer else np.arange(self._groups * LANES) < code.sections
        counts = np.zeros(len(is_sent), int)
        counts[is_sent] = np.repeat([fewer, fewer + 1], [code.sent_sections - extra, extra])
        return counts

    @functools.cached_property
    def layout(self) -> DirectLayout:
        code = self.code
        counts = self.sample_counts
        # `has_sample` is (runs, 16), group after group. It says whether each section has a sample in the run.
        sample_numbers = np.arange(counts.max())[:, None]
        has_sample = (sample_numbers < counts.reshape(-1, 1, LANES)).reshape(-1, LANES)
        positions = self._positions_in_frame(has_sample)

        sign_draws = splitmix.halfwords(code.seed, Stream.ROW_SIGNS, 0, code.length)[0]
        signs = np.where(sign_draws & 1, -1, 1)
        masks = splitmix.halfwords(code.seed, Stream.MASKS, 0, len(counts))[0] % code.alphabet
        return DirectLayout(
            alphabet=code.alphabet,
            places=self._places(),
            masks=masks.astype(np.int32),
            sent=(counts > 0).astype(np.float32),
            rows=np.resize(_hadamard_rows(code.section_size, code.signed), counts.max()),
            samples=positions.astype(np.uint32).ravel(),
            signs=np.where(has_sample, signs[positions], 0).astype(np.float32).ravel(),
            whole=has_sample.sum(axis=1) == LANES,
        )

    def _places(self) -> Array:
        """The index in the message of the symbol that each section carries; -1 if it carries none."""
        symbols = np.arange(self.code.sections)
        carriers = self._outer.carriers[: self.code.sections] if self._outer else symbols
        places = np.full(self._groups * LANES, -1, np.int32)
        places[carriers] = symbols
        return places

    def _positions_in_frame(self, has_sample: Array) -> Array:
        """Shuffle the runs, and return each sample's index in the frame. A missing sample gets 0."""
        runs = len(has_sample)
        order = splitmix.sample(self.code.seed, Stream.SLOTS, 0, runs, runs)
        positions = np.zeros(has_sample.shape, int)
        # Number the samples that exist from 0, going through the runs in their shuffled order.
        positions[order] = np.cumsum(has_sample[order]).reshape(-1, LANES) - 1
        positions[~has_sample] = 0
        return positions

    def encode(self, messages: Array, codewords: Floats) -> None:
        """Encode `messages`, which are int32 of shape (frames, L), into `codewords`, of shape (frames, M)."""
        # The kernel's working memory holds a symbol for every section, and a sum for every check.
        entries = np.empty(2 * self._groups * LANES, np.int32)
        encode(self.layout, self.graph, messages, entries, codewords)


def _hadamard_rows(size: int, signed: bool) -> Array:
    """The rows of the Hadamard matrix that give a section's samples, in the order in which they are sent.

    `size` is B. A sample is -1 if its row number AND the section's scrambled symbol has an odd number of
    ones. The first log2(q) rows are enough to tell all q symbols apart. A signed section's symbol has one
    more bit, of value B, which negates every sample; so that bit is then set in every row number.
    """
    first = [1 << bit for bit in range(size.bit_length() - 1)]
    if signed:
        first.insert(0, 0)
    others = [row for row in reversed(range(size)) if row not in first]
    rows = np.array(first + others, np.int64)
    return rows + size if signed else rows
