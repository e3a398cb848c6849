"""The coding matrix and the waveforms, built from the text of the manual, with none of the product's code.

The step numbers are those of "The matrix" in docs/reference/construction.md.
"""

import functools
import math
import struct
import zlib
from itertools import pairwise
from statistics import NormalDist

import numpy as np

from benchmarks.baseline import Operator
from tests.support.specifications.outer_codes import SpecifiedOuter

# The streams of random numbers.
ROWS, SIGNS, SLOTS, DITHER, GAUSSIAN, MASKS, ROW_SIGNS = range(7)
WAVEFORM = 10


def splitmix(state, k):
    z = (state + (k + 1) * 0x9E3779B97F4A7C15) % 2**64
    z = (z ^ (z >> 30)) * 0xBF58476D1CE4E5B9 % 2**64
    z = (z ^ (z >> 27)) * 0x94D049BB133111EB % 2**64
    return z ^ (z >> 31)


@functools.lru_cache(64)
def part_state(seed, stream, part):
    return splitmix(splitmix(seed, stream), part)


class RandomNumbers:
    def __init__(self, seed):
        self.seed = seed

    def word(self, stream, part, k):
        return splitmix(part_state(self.seed, stream, part), k)

    def halfword(self, stream, part, k):
        return (self.word(stream, part, k // 4) >> (16 * (k % 4))) & 0xFFFF

    def sample(self, stream, part, population, count):
        return sorted(range(population), key=lambda k: self.word(stream, part, k))[:count]


def alphabet_of(code):
    return 2 * code.section_size if code.signed else code.section_size


def sections_to_send(code):
    """The message's sections, with an outer code's checksum and parity."""
    if not code.outer:
        return code.sections
    return (
        code.sections + math.ceil(16 / math.log2(alphabet_of(code))) + sum(part.checks for part in code.outer)
    )


def padded(count):
    return 16 * math.ceil(count / 16)


def power_of_two(*at_least):
    return 2 ** math.ceil(math.log2(max(at_least)))


@functools.cache
def gaussian_entries():
    """The entry for each halfword."""
    quantiles = (round(32 * NormalDist().inv_cdf((u + 0.5) / 65536)) for u in range(65536))
    return [max(-127, min(127, quantile)) for quantile in quantiles]


class Specified:
    """A Hadamard or Gaussian code, as a dense matrix."""

    def __init__(self, code):
        self.code = code
        self.random = RandomNumbers(code.seed)
        self.q = alphabet_of(code)
        self.gaussian = code.operator == "gaussian"
        self.entries = gaussian_entries() if self.gaussian else [1]
        self.divide_sections()
        self.divide_rows()
        self.levels = self.section_levels()
        self.unit = max(self.levels) * (32 if self.gaussian else 1)
        self.masks = np.array(
            [
                self.random.halfword(MASKS, c, k) % self.q
                for c in range(self.blocks)
                for k in range(self.per_block)
            ]
        )
        if not self.gaussian:
            self.transforms, self.transform_length = self.choose_transforms()
            self.slots = self.draw_slots()
        self.scale_and_dither()

    def divide_sections(self):
        """Step 3, and step 1 of the outer code."""
        code = self.code
        self.layered = bool(code.outer) and not code.coupling and not self.gaussian
        self.layer_length = power_of_two(code.length, 256, 16 * code.section_size)
        self.blocks = code.column_blocks
        if self.layered:
            self.blocks = math.ceil(sections_to_send(code) * code.section_size / self.layer_length)
        self.per_block = math.ceil(sections_to_send(code) / self.blocks)
        if code.outer:  # its padding is numbered along with the other sections
            self.per_block = padded(self.per_block)
            self.outer = SpecifiedOuter(code, self.q, self.blocks * self.per_block // 16, self.random.word)
        self.sections = self.blocks * self.per_block
        self.columns = padded(self.per_block) * code.section_size

    def divide_rows(self):
        """Step 1."""
        coupling, length, blocks = self.code.coupling, self.code.length, self.blocks
        if coupling:
            strength = np.zeros((blocks + 1, blocks))
            for r in range(blocks + 1):
                strength[r, max(0, r - coupling.backward) : r + 1] = 1
                strength[r, r + 1 : r + 1 + coupling.forward] = coupling.strength
            seed_rows = math.floor(coupling.seed_size * length / blocks + 0.5)
            edges = [0] + [seed_rows + k * (length - seed_rows) // blocks for k in range(blocks + 1)]
        else:
            strength = np.ones((1, blocks))
            edges = [0, length]
        self.row_blocks = [slice(*pair) for pair in pairwise(edges)]
        self.strength_by_row = np.repeat(strength, np.diff(edges), axis=0)
        self.rows_of_block = [np.flatnonzero(self.strength_by_row[:, c]) for c in range(blocks)]

    def section_levels(self):
        """Step 2."""
        power = self.code.power or [1]
        steps = [math.floor(256 * math.sqrt(p / max(power)) + 0.5) for p in power]
        levels = [steps[k * len(steps) // self.sections] // math.gcd(*steps) for k in range(self.sections)]
        if self.code.outer:
            for k in self.outer.unused:
                levels[k] = 0
        return levels

    def choose_transforms(self):
        """Step 4."""
        if self.layered:
            return 1, self.layer_length
        most_rows = padded(max(map(len, self.rows_of_block)))
        whole = power_of_two(self.columns, most_rows, 256)
        for count, length in [(5, whole // 8), (3, whole // 4), (7, whole // 8)]:
            if count * length >= self.columns and length >= max(2 * most_rows, 256):
                return count, length
        return 1, whole

    def draw_slots(self):
        slots = self.random.sample(
            SLOTS, 0, self.transforms * self.transform_length // 16, self.columns // 16
        )
        return sorted(slots) if self.code.section_size > 16 else slots

    def hadamard_columns(self, c):
        """Step 5. Returns a function that gives column block c's column in vector v and a lane."""
        n = self.transform_length
        rows = len(self.rows_of_block[c])
        picks = np.array(self.random.sample(ROWS, 0 if self.layered else c, n, rows))
        parts = range(c * self.transforms, (c + 1) * self.transforms)
        flips = np.array([[self.random.halfword(ROW_SIGNS, part, i) for i in range(rows)] for part in parts])

        def column(v, lane):
            transform, j = divmod(16 * self.slots[v] + lane, n)
            negated = (self.random.halfword(SIGNS, c, v) >> lane) & 1
            return (-1) ** ((np.bitwise_count(picks & j) + negated + flips[transform]) % 2)

        return column

    def gaussian_columns(self, c):
        """Step 6. Returns the same kind of function."""

        def column(v, lane):
            part = c * self.columns + 16 * v + lane
            rows = len(self.rows_of_block[c])
            return [self.entries[self.random.halfword(GAUSSIAN, part, i)] for i in range(rows)]

        return column

    def integer_matrix(self):
        """Step 3: the column that each section sends for each symbol below B, before any weight."""
        size = self.code.section_size
        integers = np.zeros((self.code.length, self.sections * size))
        for c in range(self.blocks):
            column = self.gaussian_columns(c) if self.gaussian else self.hadamard_columns(c)
            for k in range(self.per_block):
                section = c * self.per_block + k
                for symbol in range(size):
                    entry = symbol ^ int(self.masks[section])
                    sign = -1 if entry >= size else 1
                    values = column(k // 16 * size + entry % size, k % 16)
                    integers[self.rows_of_block[c], section * size + symbol] = np.multiply(values, sign)
        return integers

    def scale_and_dither(self):
        """Steps 7 and 8."""
        size = self.code.section_size
        self.strength_by_section = np.repeat(self.strength_by_row, self.per_block, axis=1)
        weights = np.repeat(self.strength_by_section * self.levels, size, axis=1)
        squares = weights**2 * np.mean(np.square(self.entries))
        self.scale = 1 / np.sqrt(squares.sum(axis=1) / size + 1.25 * self.unit**2)
        draws = np.array([self.random.halfword(DITHER, 0, i) for i in range(self.code.length)])
        self.unscaled_dither = (draws % 4 - 1.5) * self.unit
        self.dither = self.scale * self.unscaled_dither
        self.matrix = self.scale[:, None] * weights * self.integer_matrix()
        self.squares = self.scale[:, None] ** 2 * squares

    def sign_boundary(self):
        """Where each sample's undithered sum changes the sample's sign.

        A sum of terms ±1 takes only every other whole value. Its boundary lies midway between two of those.
        """
        boundary = -self.dither
        for i, strengths in enumerate(self.strength_by_section):
            if self.unit == 1 and set(strengths) <= {0, 1}:
                terms = int(strengths @ self.levels)
                totals = range(-terms - 4, terms + 5, 2)
                lowest_positive = min(total for total in totals if total + self.unscaled_dither[i] > 0)
                boundary[i] = self.scale[i] * (lowest_positive - 1)
        return boundary

    def encode(self, symbols):
        if self.code.outer:
            symbols = self.outer.entries(symbols ^ self.masks[self.outer.information]) ^ self.masks
        negated, columns = np.divmod(symbols, self.code.section_size)
        chosen = np.arange(len(symbols)) * self.code.section_size + columns
        return self.matrix[:, chosen] @ (-1) ** negated + self.dither

    def operator(self, binary):
        """The matrix as the reference decoder takes it, for a channel that has a binary input or not."""
        return Operator(
            times=lambda x: self.matrix @ x,
            transposed_times=lambda s: s @ self.matrix,
            squares=lambda v: self.squares @ v,
            transposed_squares=lambda v: v @ self.squares,
            offset=-self.sign_boundary() if binary else self.dither,
            blur=0.5 * (self.scale * self.unit) ** 2,
            row_blocks=self.row_blocks,
        )


# The rest follows "Frames on the air" in docs/reference/formats.md. These are the parts of the stream
# WAVEFORM.
OFDM_PREAMBLE, PREAMBLE_CHIPS, PREAMBLE_SIGNS, PILOTS, INTERLEAVER, LEAD_IN = range(6)
SUBCARRIERS = [k for k in range(-104, 105) if k != 0]
LEAD_IN_ITEMS = 300


def specified_frame(code, codeword, waveform):
    """A frame of `pilots` or `ofdm` and 300 items of its lead-in, at unit power."""
    if code.length % 2 == 1:
        codeword = np.append(codeword, 1)
    values = [complex(i, q) for i, q in np.reshape(codeword, (-1, 2))]
    preamble_length = max([k for k in (2, 4, 8) if 3000 * k <= len(values) and k * code.rate <= 1], default=1)
    if waveform == "pilots":
        return pilots_frame(code, values, preamble_length)
    return ofdm_frame(code, values, preamble_length)


def pilots_frame(code, values, preamble_length):
    signs = known_symbols(PREAMBLE_SIGNS, 9 * preamble_length).real
    preamble = [sign * chip for sign in signs for chip in known_symbols(PREAMBLE_CHIPS, 16)]
    run = [True] + [False] * 12
    is_pilot = run * math.ceil(len(values) / 12) + [True]
    return np.append(preamble, frame_body(code, values, is_pilot)), known_symbols(LEAD_IN, LEAD_IN_ITEMS)


def ofdm_frame(code, values, preamble_length):
    comb = iter(known_symbols(OFDM_PREAMBLE, 52 * preamble_length))
    preamble = [2 * next(comb) if k % 4 == 2 else 0 for _ in range(preamble_length) for k in SUBCARRIERS]
    n = len(values)
    symbols = max(math.ceil(n / 197), math.ceil((n + 64) / 208))
    pilots = math.floor(208 - n / symbols)
    is_pilot = []
    for s in range(symbols):
        pilot_cells = {(256 * i + 159 * s % 256) * 208 // (256 * pilots) for i in range(pilots)}
        is_pilot += [cell in pilot_cells for cell in range(208)]
    frame = ofdm_samples(np.append(preamble, frame_body(code, values, is_pilot)))
    return frame, ofdm_samples(known_symbols(LEAD_IN, 2 * 208))[:LEAD_IN_ITEMS]


def ofdm_samples(cells):
    tones = np.exp(2j * np.pi * np.outer(SUBCARRIERS, range(-20, 256)) / 256) / math.sqrt(208)
    return (np.reshape(cells, (-1, 208)) @ tones).ravel()


def frame_body(code, values, is_pilot):
    """The pilots, with the codeword's values interleaved among the other places."""
    is_pilot = np.array(is_pilot)
    body = np.zeros(len(is_pilot), complex)
    body[is_pilot] = known_symbols(PILOTS, is_pilot.sum(), seed=fingerprint(code))
    places = np.flatnonzero(~is_pilot)
    body[places[RandomNumbers(0).sample(WAVEFORM, INTERLEAVER, len(places), len(values))]] = values
    return body


def known_symbols(part, count, seed=0):
    halfwords = [RandomNumbers(seed).halfword(WAVEFORM, part, k) for k in range(2 * count)]
    return np.array([1.0 if halfword % 2 == 1 else -1.0 for halfword in halfwords]).view(complex)


def fingerprint(code):
    operator = ["hadamard", "gaussian", "direct"].index(code.operator)
    basics = [code.sections, code.section_size, code.length, code.seed, operator]
    reals = []
    if code.coupling:
        reals += vars(code.coupling).values()
    if code.power:
        reals += code.power
    extras = [1] if code.signed else []
    for part in code.outer or ():
        extras += [part.checks, *np.ravel(sorted(part.degrees)), *(part.links or ())]
    return zlib.crc32(struct.pack(f"<5Q{len(reals)}d{len(extras)}Q", *basics, *reals, *extras))
