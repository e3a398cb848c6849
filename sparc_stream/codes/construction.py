"""From parameters and a seed to the tables of the coding matrix.

docs/codes.md specifies every step, and golden vectors hold them: the same parameters must give the
same codewords for ever.
"""

import functools
from statistics import NormalDist

import numpy as np

from sparc_stream.base import splitmix
from sparc_stream.base.arrays import Array, Doubles, Floats, aligned_empty, aligned_zeros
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
DITHER_POWER = 1.25  # the mean square of ±0.5 and ±1.5

MAX_GAUSSIAN_ENTRIES = 2**30
MAX_TABLE_ENTRIES = 2**28
EXACT_FLOAT32 = 2**24

_ROW_COST, BELIEF_COST = 1.5, 0.3  # of a row and of an entry of a message, against a point of the transform


class Construction:
    """The sizes of a code's tables, found at once, and the tables, drawn on request."""

    def __init__(self, code: CodeParameters) -> None:
        self.code = code
        self.gaussian = code.operator == "gaussian"
        # An outer code's matrix is a row of layers: column blocks that are one short transform each. Their
        # rows are then orthogonal whatever their powers, and VAMP can follow each one's variance.
        self.layered = bool(code.outer) and not code.coupling and not self.gaussian
        sections = code.sent_sections
        layer = _power_of_two(max(code.length, TILE, LANES * code.section_size))
        self.blocks = -(-sections * code.section_size // layer) if self.layered else code.column_blocks
        self.block_sections = -(-sections // self.blocks)
        self.padded_sections = _round_up(self.block_sections)
        self.columns = self.padded_sections * code.section_size
        self.strength = np.ones((1, self.blocks)) if self.layered else strengths(code.coupling)
        self.row_edges = row_edges(code.coupling, code.length)
        fed = self.strength > 0
        self.reach = np.stack([fed.argmax(0), len(fed) - fed[::-1].argmax(0)], axis=1)
        self.block_rows = np.diff(self.row_edges[self.reach])[:, 0]
        self.padded_rows = _round_up(int(self.block_rows.max()))
        self.transforms, self.transform_length = (1, layer) if self.layered else self._transforms()
        self.work_size = self.transforms * self.transform_length
        self._check_limits()
        self._groups = self.blocks * self.padded_sections // LANES
        self._outer = OuterConstruction(code, code.outer, self._groups) if code.outer else None

    def _transforms(self) -> tuple[int, int]:
        """A column block's number of transforms and their length: the least room for its columns."""
        if self.gaussian:
            return 1, self.columns
        whole = _power_of_two(max(self.columns, self.padded_rows, TILE))
        for count, length in [(5, whole // 8), (3, whole // 4), (7, whole // 8)]:
            if count * length >= self.columns and length >= max(2 * self.padded_rows, TILE):
                return count, length
        return 1, whole

    def _check_limits(self) -> None:
        blocks = self.blocks
        if self.gaussian and (entries := blocks * self.columns * self.padded_rows) > MAX_GAUSSIAN_ENTRIES:
            raise InputError(
                f"a Gaussian matrix may have 2^30 entries at most, and this one needs {entries:,}; "
                "use the hadamard operator or a smaller code"
            )
        if blocks * self.work_size > MAX_TABLE_ENTRIES:
            raise InputError(
                f"a code's transforms may have 2^28 points in all, and this one needs "
                f"{blocks * self.work_size:,}; "
                "use a higher rate, a narrower coupling or a smaller code"
            )
        largest_term = (TOP_LEVEL if self.code.power else 1) * (127 if self.gaussian else 1)
        if self.block_sections * largest_term > EXACT_FLOAT32:
            raise InputError(
                f"a column block of this kind may have {EXACT_FLOAT32 // largest_term} sections at most, "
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
            signs=self._signs(),
            picks=self._picks(),
            in_order=False,
            flips=self._flips(),
            dense=self._dense(),
        )

    @functools.cached_property
    def graph(self) -> Graph:
        return self._outer.graph() if self._outer else no_graph(self._groups)

    @functools.cached_property
    def places(self) -> Array:
        """Which of the message's symbols each section carries, or -1, as (column blocks, padded sections)."""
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
        """The work of updating them all, for each bit of message."""
        return self.points * self.blocks / self.code.message_bits

    @property
    def entry_variance(self) -> float:
        """The mean square of an entry, before any weight."""
        return int(np.sum(_gaussian_quantiles().astype(np.int64) ** 2)) / 2**16 if self.gaussian else 1.0

    @functools.cached_property
    def levels(self) -> Array:
        """Each section's amplitude, as (column blocks, padded sections)."""
        code = self.code
        power = np.array(code.power or [1.0])
        steps = np.floor(TOP_LEVEL * np.sqrt(power / power.max()) + 0.5).astype(np.int64)
        steps //= np.gcd.reduce(steps)
        if self._outer:
            sent = self._outer.sent()
            return (steps[np.arange(sent.size) * len(steps) // sent.size] * sent).reshape(self.blocks, -1)
        return steps[self.places.astype(np.int64) * len(steps) // code.sections] * (self.places >= 0)

    @property
    def unit(self) -> int:
        """The amplitude of the strongest column."""
        return int(self.levels.max()) * (GAUSSIAN_DEVIATION if self.gaussian else 1)

    @functools.cached_property
    def dither(self) -> Doubles:
        """Without it, the signs of a Hadamard codeword often fit a second message exactly."""
        draws = splitmix.halfwords(self.code.seed, Stream.DITHER, 0, self.code.length)[0]
        return (draws % 4 - 1.5) * self.unit

    @functools.cached_property
    def scale(self) -> Doubles:
        """For each row block, the factor that gives it unit power on average over all messages."""
        power = np.full(len(self.strength), DITHER_POWER * self.unit**2)
        for strength, levels in zip(self.strength.T, self.levels, strict=True):
            power += strength * strength * (int(np.sum(levels**2)) * self.entry_variance)
        return 1 / np.sqrt(power)

    def encode(self, messages: Array, codewords: Floats) -> None:
        work, rows = aligned_empty(self.work_size), aligned_zeros(self.padded_rows)
        entries = np.empty(2 * self.levels.size, np.int32)
        encode(self.matrix, self.graph, messages, entries, work, rows, np.empty(self.code.length), codewords)

    def by_row(self, values: Array) -> Array:
        """Spread one value for each row block over that block's rows."""
        return np.repeat(values, np.diff(self.row_edges))

    def row_gains(self, weight: Doubles) -> Array:
        """The row signs, each times the weight of the block that it lies in."""
        gains = aligned_zeros(self.matrix.flips.size).reshape(self.matrix.flips.shape)
        heights = np.diff(self.row_edges)
        for c, (first, stop) in enumerate(self.reach):
            gains[c, :, : self.block_rows[c]] = np.repeat(weight[first:stop, c], heights[first:stop])
        gains *= self.matrix.flips
        return gains

    def sign_offset(self) -> Doubles:
        """Minus the boundary at which the undithered sum changes the codeword's sign.

        A sum of n terms ±1 has the parity of n, so its boundary is best put midway between the two
        possible sums that the dither separates. Weighted sums have no such gaps.
        """
        if self.gaussian or self.unit > 1:
            return self.dither
        on_lattice = self.by_row(np.isin(self.strength, (0, 1)).min(axis=1))
        parity = self.by_row((self.strength > 0) @ np.count_nonzero(self.levels, axis=1) % 2)
        midpoint = 2 * np.floor((self.dither - parity) / 2) + parity + 1
        return np.where(on_lattice, midpoint, self.dither)

    def _masks(self) -> Array:
        """Regular messages, such as all zeros, would otherwise pick columns that GAMP cannot tell apart."""
        draws = splitmix.halfwords(
            self.code.seed, Stream.MASKS, np.arange(len(self.levels)), self.padded_sections
        )
        return (draws % self.code.alphabet).astype(np.int32)

    def _slots(self) -> Array:
        """Spare room in a transform must lie between the columns at random, or rows would repeat.

        Small sections are shuffled too: in order, they give some pairs of messages the same signs.
        """
        vectors, room = self.columns // LANES, self.work_size // LANES
        slots = splitmix.sample(self.code.seed, Stream.SLOTS, 0, room, vectors) * LANES
        return np.sort(slots) if self.gaussian or self.code.section_size > 16 else slots

    def _signs(self) -> Array:
        """Without random column signs, some Hadamard rows are constant over every section."""
        shape = self.blocks, self.columns // LANES
        if self.gaussian:
            return np.zeros(shape, np.uint16)
        return np.ascontiguousarray(
            splitmix.halfwords(self.code.seed, Stream.SIGNS, np.arange(shape[0]), shape[1])
        )

    def _picks(self) -> Array:
        """The rows that only fill a vector have picks too, all different, and no weight."""
        picks = np.zeros((self.blocks, 0 if self.gaussian else self.padded_rows), np.uint32)
        for c, rows in enumerate(picks if picks.size else ()):
            rows[:] = splitmix.sample(
                self.code.seed, Stream.ROWS, 0 if self.layered else c, self.transform_length, len(rows)
            )
        return picks

    def _flips(self) -> Array:
        """They tell a block's transforms apart, and keep coupled blocks from sharing the all-ones column."""
        shape = self.blocks, self.transforms, self.padded_rows
        draws = splitmix.halfwords(self.code.seed, Stream.ROW_SIGNS, np.arange(shape[0] * shape[1]), shape[2])
        signs = 1 - 2 * (draws & (not self.gaussian)).astype(np.int8).reshape(shape)
        return signs * (np.arange(shape[2]) < self.block_rows[:, None, None])

    def _dense(self) -> Array:
        shape = self.blocks, self.columns if self.gaussian else 0, self.padded_rows
        dense = np.zeros(shape, np.int8)
        step = max(1, 2**17 // self.padded_rows)  # columns at a time, to stay in cache
        for c, rows in enumerate(self.block_rows):
            for first in range(0, shape[1], step):
                parts = c * self.columns + np.arange(first, min(first + step, self.columns))
                draws = splitmix.halfwords(self.code.seed, Stream.GAUSSIAN, parts, int(rows))
                dense[c, first : first + step, :rows] = _gaussian_quantiles().take(draws)
        return dense


def iteration_points(blocks: int, work_size: int, rows: int, beliefs: float) -> float:
    """An iteration's work in points of transform. An outer code's messages hold `beliefs` numbers."""
    return blocks * (work_size + _ROW_COST * rows) + BELIEF_COST * beliefs


@functools.cache
def _gaussian_quantiles() -> Array:
    """The entry for each 16-bit draw. No quantile is near a tie, so every maths library rounds alike."""
    quantile = NormalDist(sigma=GAUSSIAN_DEVIATION).inv_cdf
    return np.clip(np.rint([quantile((k + 0.5) / 2**16) for k in range(2**16)]), -127, 127).astype(np.int8)


def _round_up(count: int) -> int:
    return -(-count // LANES) * LANES


def _power_of_two(least: int) -> int:
    return 1 << (least - 1).bit_length()
