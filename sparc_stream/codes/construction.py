"""Builds the tables of a Hadamard or Gaussian coding matrix from a code's parameters and seed.

`SparcCode` encodes with these tables, and decoders/layout.py rearranges them for decoding. The same
parameters must give the same codewords for ever, so docs/reference/construction.md specifies every step, and
the tests compare with stored codewords. `Matrix`, in kernels/code/matrix.py, gives each table's shape.

The matrix has M rows, one for each sample, and is a band of row blocks by column blocks. A plain uncoupled
code has one of each. A Hadamard column block is never stored: its columns are inputs of one or more fast
Hadamard transforms, and its rows are outputs of those transforms.

Terms:
    vector: The 16 numbers that a kernel processes at once. Each of the 16 positions is a *lane*.
    group: 16 sections, one in each lane. A column block is padded to whole groups.
    slot: The input of the transforms at which a vector of 16 columns starts.
    pick: The output of a transform that a row takes.
    level: A section's amplitude. It is a whole number, so that sums over a column block are exact.
    dither: A known offset that is added to each sample.
    part: In a call to `splitmix`, the number of an independent sequence of draws.
    entry: An element of the matrix, except in `encode`, where it is the value that a section sends.
    point: One input of a transform. The work of transforming one point is also the unit of decoding work.
"""

import functools
from statistics import NormalDist

import numpy as np

from sparc_stream.base import splitmix
from sparc_stream.base.arrays import Array, Doubles, Floats, aligned_empty, aligned_zeros, ceil_div
from sparc_stream.base.splitmix import Stream
from sparc_stream.codes.coupling import row_edges, strengths
from sparc_stream.codes.graph import OuterConstruction, no_graph
from sparc_stream.codes.parameters import TOP_LEVEL, CodeParameters
from sparc_stream.errors import InputError
from sparc_stream.kernels.code.encoder import encode
from sparc_stream.kernels.code.hadamard import TILE
from sparc_stream.kernels.code.matrix import Matrix
from sparc_stream.kernels.code.outer import Graph
from sparc_stream.kernels.simd.vector import LANES

GAUSSIAN_DEVIATION = 32  # Gaussian entries are whole numbers, in steps of 1/32 of a standard deviation
LARGEST_GAUSSIAN_ENTRY = 127  # the entries are stored as int8
DITHER_POWER = 1.25  # the mean square of the dither's four values, ±0.5 and ±1.5

MAX_GAUSSIAN_ENTRIES = 2**30
MAX_TABLE_ENTRIES = 2**28
EXACT_FLOAT32 = 2**24  # float32 holds every whole number up to this

# The cost of the other work in an iteration, in points of a transform.
_ROW_COST = 1.5  # for each row of a column block
BELIEF_COST = 0.3  # for each number in the messages of an outer code's belief propagation

_HALFWORD_VALUES = 2**16  # the number of values that a 16-bit draw can take
_LARGEST_SHUFFLED_SECTION = 16  # in columns; `Construction._slots` gives the reason
_DRAWS_IN_CACHE = 2**17  # Gaussian entries are drawn about this many at a time


class Construction:
    """The tables of one code. Their sizes are found and checked at once, and their contents on first use.

    Attributes:
        layered: True for an uncoupled Hadamard code with an outer code. Its matrix is one row of *layers*:
            column blocks that are one short transform each. The matrix's rows are then orthogonal whatever
            the layers' powers, and VAMP can follow each layer's variance.
        blocks: The number of column blocks.
        block_sections, padded_sections: The sections in a column block, before and after padding.
        columns: The columns in a padded column block.
        strength: Each block's amplitude before scaling, as (row blocks, column blocks).
        row_edges: The first row of each row block, followed by M.
        reach: For each column block, the first row block that it feeds, and one past the last.
        block_rows: The number of rows that each column block feeds.
        padded_rows: The largest of `block_rows`, padded to whole vectors.
        transforms, transform_length: The number and length of the transforms in a column block.
        work_size: The points in all of a column block's transforms.
    """

    def __init__(self, code: CodeParameters) -> None:
        self.code = code
        self.gaussian = code.operator == "gaussian"
        self.layered = bool(code.outer) and not code.coupling and not self.gaussian
        if self.layered:
            self.blocks = ceil_div(code.sent_sections * code.section_size, self._layer_length())
            self.strength = np.ones((1, self.blocks))
        else:
            self.blocks = code.column_blocks
            self.strength = strengths(code.coupling)
        self.block_sections = ceil_div(code.sent_sections, self.blocks)
        self.padded_sections = _pad_to_vectors(self.block_sections)
        self.columns = self.padded_sections * code.section_size

        self.row_edges = row_edges(code.coupling, code.length)
        self.reach = _reach(self.strength)
        self.block_rows = self.row_edges[self.reach[:, 1]] - self.row_edges[self.reach[:, 0]]
        self.padded_rows = _pad_to_vectors(int(self.block_rows.max()))

        self.transforms, self.transform_length = self._choose_transforms()
        self.work_size = self.transforms * self.transform_length
        self._check_limits()
        self._groups = self.blocks * self.padded_sections // LANES
        self._outer = OuterConstruction(code, code.outer, self._groups) if code.outer else None

    def _layer_length(self) -> int:
        """The shortest transform that holds all M rows and one group of sections, and is at least `TILE`."""
        one_group = LANES * self.code.section_size
        return _next_power_of_two(max(self.code.length, TILE, one_group))

    def _choose_transforms(self) -> tuple[int, int]:
        """Return the number and the length of the transforms that hold a column block with least waste."""
        if self.layered:
            return 1, self._layer_length()
        if self.gaussian:
            return 1, self.columns
        whole = _next_power_of_two(max(self.columns, self.padded_rows, TILE))
        # Several shorter transforms may do: 5/8, 3/4 or 7/8 of the single one, tried from the smallest up.
        for count, length in [(5, whole // 8), (3, whole // 4), (7, whole // 8)]:
            if count * length >= self.columns and length >= max(2 * self.padded_rows, TILE):
                return count, length
        return 1, whole

    def _check_limits(self) -> None:
        entries = self.blocks * self.columns * self.padded_rows
        if self.gaussian and entries > MAX_GAUSSIAN_ENTRIES:
            raise InputError(
                f"a Gaussian matrix may have 2^30 entries at most, and this one needs {entries:,}; "
                "use the hadamard operator or a smaller code"
            )
        points = self.blocks * self.work_size
        if points > MAX_TABLE_ENTRIES:
            raise InputError(
                f"a code's transforms may have 2^28 points in all, and this one needs {points:,}; "
                "use a higher rate, a narrower coupling or a smaller code"
            )
        largest_level = TOP_LEVEL if self.code.power else 1
        largest_entry = LARGEST_GAUSSIAN_ENTRY if self.gaussian else 1
        most_sections = EXACT_FLOAT32 // (largest_level * largest_entry)
        if self.block_sections > most_sections:
            raise InputError(
                f"a column block of this kind may have {most_sections} sections at most, "
                f"for its sums to be exact, got {self.block_sections}"
            )

    @functools.cached_property
    def matrix(self) -> Matrix:
        return Matrix(
            section_size=self.code.section_size,
            alphabet=self.code.alphabet,
            block_sections=self.block_sections,
            row_edges=self.row_edges,
            reach=self.reach,
            strength=self.strength,
            scale=self.scale,
            dither=self.dither,
            levels=self.levels.astype(np.float32),
            places=self.places,
            masks=self._masks(),
            slots=self._slots(),
            signs=self._column_signs(),
            picks=self._picks(),
            in_order=False,
            flips=self._row_signs(),
            dense=self._gaussian_entries(),
        )

    @functools.cached_property
    def graph(self) -> Graph:
        return self._outer.graph() if self._outer else no_graph(self._groups)

    @functools.cached_property
    def places(self) -> Array:
        """The index in the message of the symbol that each section carries.

        The shape is (column blocks, padded sections). Padding, parity and checksum sections have -1.
        """
        places = np.full((self.blocks, self.padded_sections), -1, np.int32)
        if self._outer:
            places.flat[self._outer.carriers[: self.code.sections]] = np.arange(self.code.sections)
        else:
            places[:, : self.block_sections] = np.arange(self.code.sections).reshape(self.blocks, -1)
        return places

    @property
    def points(self) -> float:
        """The work of updating one column block, in points of its transform."""
        beliefs = len(self.graph.groups) * LANES * self.code.alphabet
        return iteration_points(self.blocks, self.work_size, self.padded_rows, beliefs) / self.blocks

    @property
    def cost(self) -> float:
        """The work of updating every column block once, in points for each bit of the message."""
        return self.points * self.blocks / self.code.message_bits

    @property
    def entry_variance(self) -> float:
        """The mean square of a matrix entry, before any level, strength or scale is applied."""
        if not self.gaussian:
            return 1.0
        return int(np.sum(_gaussian_quantiles().astype(np.int64) ** 2)) / _HALFWORD_VALUES

    @functools.cached_property
    def levels(self) -> Array:
        """Each section's amplitude, as (column blocks, padded sections); 0 for a section that is not sent."""
        power = np.array(self.code.power or [1.0])
        run_levels = np.floor(TOP_LEVEL * np.sqrt(power / power.max()) + 0.5).astype(np.int64)
        run_levels //= np.gcd.reduce(run_levels)
        # Each power applies to one run of consecutive sections, and the runs are of equal length.
        if self._outer:  # the runs then cover all the sections, including parity and padding
            is_sent = self._outer.is_sent().reshape(self.blocks, -1)
            positions = np.arange(is_sent.size).reshape(is_sent.shape)
            runs = positions * len(run_levels) // is_sent.size
        else:
            is_sent = self.places >= 0
            runs = self.places.astype(np.int64) * len(run_levels) // self.code.sections
        return np.where(is_sent, run_levels[runs], 0)

    @property
    def unit(self) -> int:
        """The amplitude of the strongest column before scaling, which is the unit of the dither."""
        return int(self.levels.max()) * (GAUSSIAN_DEVIATION if self.gaussian else 1)

    @functools.cached_property
    def dither(self) -> Doubles:
        """A known offset for each of the M samples: ±0.5 or ±1.5 times `unit`, added before scaling.

        Without a dither, the signs of a Hadamard codeword often fit a second message exactly.
        """
        draws = splitmix.halfwords(self.code.seed, Stream.DITHER, 0, self.code.length)[0]
        return (draws % 4 - 1.5) * self.unit

    @functools.cached_property
    def scale(self) -> Doubles:
        """For each row block, the factor that gives its samples unit power on average over all messages."""
        power = np.full(len(self.strength), DITHER_POWER * self.unit**2)
        for strength, levels in zip(self.strength.T, self.levels, strict=True):
            power += strength * strength * (int(np.sum(levels**2)) * self.entry_variance)
        return 1 / np.sqrt(power)

    def encode(self, messages: Array, codewords: Floats) -> None:
        """Encode `messages`, which are int32 of shape (frames, L), into `codewords`, of shape (frames, M)."""
        # The kernel's working memory. `entries` holds a symbol for every section, and a sum for every check.
        entries = np.empty(2 * self.levels.size, np.int32)
        work = aligned_empty(self.work_size)
        rows = aligned_zeros(self.padded_rows)
        sums = np.empty(self.code.length)
        encode(self.matrix, self.graph, messages, entries, work, rows, sums, codewords)

    def by_row(self, values: Array) -> Array:
        """Repeat each row block's value for all of that block's rows, which gives M values."""
        return np.repeat(values, np.diff(self.row_edges))

    def row_gains(self, weight: Doubles) -> Array:
        """Each row's random sign times its block's weight, as (column blocks, transforms, padded rows).

        `weight` has the shape (row blocks, column blocks).
        """
        gains = aligned_zeros(self.matrix.flips.size).reshape(self.matrix.flips.shape)
        heights = np.diff(self.row_edges)
        for block, (first, stop) in enumerate(self.reach):
            row_weights = np.repeat(weight[first:stop, block], heights[first:stop])
            gains[block, :, : self.block_rows[block]] = row_weights
        gains *= self.matrix.flips
        return gains

    def sign_offset(self) -> Doubles:
        """The offset that a decoder of the codeword's signs should assume in place of the dither.

        A sample's sign is that of its sum over the columns plus the dither. A sum of n terms ±1 has the
        parity of n, so its possible values are 2 apart, and the decision boundary is best put midway
        between the two values that the dither separates. Where the terms have unequal amplitudes, the sum
        has no such regular gaps, and the offset is the dither itself. Like the dither, it is not yet scaled.
        """
        if self.gaussian or self.unit > 1:
            return self.dither
        is_weighted = ~np.isin(self.strength, (0, 1))
        is_unweighted = self.by_row(np.count_nonzero(is_weighted, axis=1) == 0)
        terms = (self.strength > 0) @ np.count_nonzero(self.levels, axis=1)
        parity = self.by_row(terms % 2)
        # This is the nearest whole number to the dither that has the other parity than the sums.
        midpoint = 2 * np.floor((self.dither - parity) / 2) + parity + 1
        return np.where(is_unweighted, midpoint, self.dither)

    def _masks(self) -> Array:
        """Draw the scrambling mask with which each section XORs its symbol before choosing a column.

        Regular messages, such as all zeros, would otherwise choose columns that GAMP cannot tell apart.
        """
        draws = splitmix.halfwords(self.code.seed, Stream.MASKS, np.arange(self.blocks), self.padded_sections)
        return (draws % self.code.alphabet).astype(np.int32)

    def _slots(self) -> Array:
        """Draw the slot of each vector of 16 columns. All column blocks use the same slots.

        A transform's unused inputs must be scattered at random among the columns, or rows would repeat.
        The slots are then sorted, except for a Hadamard code with small sections, where sorted slots give
        some pairs of messages codewords with the same signs.
        """
        vectors = self.columns // LANES
        room = self.work_size // LANES
        slots = splitmix.sample(self.code.seed, Stream.SLOTS, 0, room, vectors) * LANES
        if self.gaussian or self.code.section_size > _LARGEST_SHUFFLED_SECTION:
            return np.sort(slots)
        return slots

    def _column_signs(self) -> Array:
        """Draw a sign bit for each column, packed as one 16-bit number for each vector of columns.

        Without these signs, some Hadamard rows would be constant over every section.
        """
        vectors = self.columns // LANES
        if self.gaussian:
            return np.zeros((self.blocks, vectors), np.uint16)
        draws = splitmix.halfwords(self.code.seed, Stream.SIGNS, np.arange(self.blocks), vectors)
        return np.ascontiguousarray(draws)

    def _picks(self) -> Array:
        """Draw the output of the transform that each row takes. Padding rows get picks of their own too."""
        if self.gaussian:
            return np.zeros((self.blocks, 0), np.uint32)
        picks = np.zeros((self.blocks, self.padded_rows), np.uint32)
        for block in range(self.blocks):
            part = 0 if self.layered else block  # layers all take the same rows
            picks[block] = splitmix.sample(
                self.code.seed, Stream.ROWS, part, self.transform_length, self.padded_rows
            )
        return picks

    def _row_signs(self) -> Array:
        """Draw the sign that each row gives each transform of a column block; 0 for a padding row.

        The signs tell a block's transforms apart, and keep coupled blocks from sharing the all-ones column.
        """
        signs = np.ones((self.blocks, self.transforms, self.padded_rows), np.int8)
        if not self.gaussian:
            parts = np.arange(self.blocks * self.transforms)
            draws = splitmix.halfwords(self.code.seed, Stream.ROW_SIGNS, parts, self.padded_rows)
            signs -= 2 * (draws & 1).astype(np.int8).reshape(signs.shape)
        for block, rows in enumerate(self.block_rows):
            signs[block, :, rows:] = 0
        return signs

    def _gaussian_entries(self) -> Array:
        """Draw the dense matrix, as (column blocks, columns, padded rows). For Hadamard it is empty."""
        if not self.gaussian:
            return np.zeros((self.blocks, 0, self.padded_rows), np.int8)
        entries = np.zeros((self.blocks, self.columns, self.padded_rows), np.int8)
        columns_at_a_time = max(1, _DRAWS_IN_CACHE // self.padded_rows)
        for block, rows in enumerate(self.block_rows):
            for first in range(0, self.columns, columns_at_a_time):
                stop = min(first + columns_at_a_time, self.columns)
                parts = block * self.columns + np.arange(first, stop)
                draws = splitmix.halfwords(self.code.seed, Stream.GAUSSIAN, parts, int(rows))
                entries[block, first:stop, :rows] = _gaussian_quantiles().take(draws)
        return entries


def iteration_points(blocks: int, work_size: int, rows: int, beliefs: float) -> float:
    """The work of one iteration of the decoder, in points of a transform.

    Args:
        blocks: The number of column blocks.
        work_size, rows: The transform points and the rows in each column block.
        beliefs: How many numbers the outer code's belief propagation keeps in its messages; 0 if none.
    """
    return blocks * (work_size + _ROW_COST * rows) + BELIEF_COST * beliefs


@functools.cache
def _gaussian_quantiles() -> Array:
    """A table that maps each uniform 16-bit draw to a Gaussian matrix entry.

    No quantile is nearly midway between two whole numbers, so every maths library gives the same table.
    """
    inverse_cdf = NormalDist(sigma=GAUSSIAN_DEVIATION).inv_cdf
    quantiles = [inverse_cdf((draw + 0.5) / _HALFWORD_VALUES) for draw in range(_HALFWORD_VALUES)]
    return np.clip(np.rint(quantiles), -LARGEST_GAUSSIAN_ENTRY, LARGEST_GAUSSIAN_ENTRY).astype(np.int8)


def _reach(strength: Doubles) -> Array:
    """For each column block, the first row block where its strength is not 0, and one past the last."""
    is_fed = strength > 0
    first = is_fed.argmax(axis=0)
    stop = len(is_fed) - is_fed[::-1].argmax(axis=0)
    return np.stack([first, stop], axis=1)


def _pad_to_vectors(count: int) -> int:
    return ceil_div(count, LANES) * LANES


def _next_power_of_two(least: int) -> int:
    return 1 << (least - 1).bit_length()
